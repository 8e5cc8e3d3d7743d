import io
import signal
import subprocess
import time

import polars as pl
import pytest

import gpuprice
from books import random_book
from gpuprice._cli.main import main
from support.command import COMMAND, EXAMPLE, invoke, run, run_in_terminal

HEADER = "id,option_type,spot,strike,maturity,vol,rate\n"
GOOD = "007,put,100,100,1,0.30,0.1\n"
AS_TEXT = pl.read_csv(EXAMPLE, infer_schema=False)
EXPECTED = gpuprice.price_table(AS_TEXT)


@pytest.fixture
def book(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "book.csv"


@pytest.mark.parametrize("source", ["csv", "parquet"])
@pytest.mark.parametrize("target", ["csv", "tsv", "parquet"])
def test_file_to_file_keeps_every_cell_and_every_bit(tmp_path, source, target):
    book, out = tmp_path / f"book.{source}", tmp_path / f"out.{target}"
    getattr(AS_TEXT, f"write_{source}")(book)
    done = invoke("price", book, "-o", out)
    assert (done.exit_code, done.stdout) == (0, "")
    assert "14 rows: 14 ok; backend " in done.stderr
    if target == "parquet":
        assert pl.read_parquet(out).equals(EXPECTED)
    else:
        written = pl.read_csv(out, schema=EXPECTED.schema, separator="," if target == "csv" else "\t")
        assert written.equals(EXPECTED.with_columns(message=pl.lit(None, pl.String)))


@pytest.mark.parametrize("source", ["csv", "parquet"])
def test_a_pipe_in_and_a_pipe_out(source):
    content = io.BytesIO()
    getattr(AS_TEXT, f"write_{source}")(content)
    done = run("price", "-", input=content.getvalue())
    assert done.returncode == 0
    assert pl.read_csv(done.stdout)["price"].equals(EXPECTED["price"])


def test_bad_rows_are_named_and_the_rest_are_priced(book):
    book.write_text(
        HEADER + GOOD + "\nb,put,-1,100,1,0.3,0.1\nc,put,1,000,100,1,0.3,0.1\nd,put,100,100,-1,0.3,0.1\n"
    )
    done = invoke("price", "book.csv")
    assert done.exit_code == 3
    assert "book.csv, row 2 (line 4): spot is -1.0: give a price" in done.stderr
    assert "4 rows: 1 ok, 2 invalid, 1 expired" in done.stderr
    written = pl.read_csv(done.stdout_bytes)
    assert written["status"].to_list() == ["ok", "invalid", "invalid", "expired"]
    assert written["price"].to_list() == [EXPECTED["price"][0], None, None, None]


def test_many_blocks_come_back_in_order_with_failures_numbered_from_the_top(book):
    frame = (
        pl.DataFrame(random_book(100_000, seed=0))
        .with_row_index("id")
        .with_columns(exercise=pl.lit("european"))
    )
    frame = frame.with_columns(vol=pl.when(pl.col("id") < 99_980).then("vol"))
    frame.write_csv(book)
    done = invoke("price", "book.csv", "-o", "out.parquet")
    assert "row 99981 (line 99982): vol is missing" in done.stderr and "and 10 more" in done.stderr
    assert pl.read_parquet("out.parquet")["price"].equals(gpuprice.price_table(frame)["price"])


def test_flags_fill_what_the_file_lacks(book):
    book.write_text("strike,vol\n100,\n")
    done = invoke(
        "price", book, "--option-type", "put", "--spot", 100, "--maturity", 1, "--vol", "30%", "--rate", 0.1
    )
    assert pl.read_csv(done.stdout_bytes)["price"][0] == EXPECTED["price"][0]


def test_headers_that_look_like_patterns_pass_through(book):
    book.write_text("*,^a.*$," + HEADER + "x,=1+1," + GOOD)
    header, row = invoke("price", book).stdout.splitlines()
    assert header.startswith("*,^a.*$,id,") and row.startswith("x,=1+1,007,")


def test_a_header_alone_gives_a_header(book):
    book.write_text(HEADER)
    done = invoke("price", book)
    assert (done.exit_code, done.stdout) == (0, HEADER.strip() + ",price,error,status,message\n")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "absent.csv: cannot be read (No such file"),
        (["."], "a folder with no .parquet file"),
        (["no-rate.csv"], "no-rate.csv: there is no column for rate"),
        (["book.csv", "-o", "out.txt"], "end the name with .csv"),
        (["book.csv", "-o", "absent/out.csv"], "check that its folder exists"),
        (["book.csv", "--tol", "1e-20"], "tol is 1e-20: give a number from 1e-10"),
        (["book.csv", "--nodes", "1000000000"], "nodes is 1000000000"),
        (["book.csv", "--vol", "30"], "vol is 30.0"),
        (["book.csv", "--backend", "tpu"], "'tpu' is not one of"),
    ],
)
def test_nothing_done_exits_2_and_writes_nothing(book, arguments, message):
    book.write_text(HEADER + GOOD)
    book.with_name("no-rate.csv").write_text("option_type,spot,strike,maturity,vol\nput,1,1,1,0.2\n")
    done = invoke("price", "-o", "out.csv", *arguments)
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr
    assert {path.name for path in book.parent.iterdir()} == {"book.csv", "no-rate.csv"}


def test_a_terminal_gets_a_table_and_a_progress_bar_and_text_stays_text(book):
    book.write_text(HEADER + GOOD + "[bold]\x1b[2J,\x1b]0;title\x07,100,100,1,0.3,0.1\n")
    screen = run_in_terminal("price", "book.csv")
    assert f"{EXPECTED['price'][0]:.6f}" in screen and "Pricing" in screen
    assert r"[bold]\x1b[2J" in screen
    assert "\x1b[2J" not in screen and "\x07" not in screen


def test_a_narrow_terminal_keeps_the_results_and_says_what_it_left_out(book):
    book.write_text(HEADER + GOOD * 250)
    screen = run_in_terminal("price", "book.csv", columns=50)
    assert f"{EXPECTED['price'][0]:.6f}" in screen and "Not shown: 50 more rows" in screen


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_run_leaves_nothing(book, number):
    pl.DataFrame(random_book(20_000, seed=0)).write_csv(book)
    with subprocess.Popen(
        [*COMMAND, "price", "book.csv", "-o", "out.csv", "--tol", "1e-9"],
        stderr=subprocess.PIPE,
        # A test run in the background would pass on an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not list(book.parent.glob(".*.partial/draft")):
            time.sleep(0.05)
        time.sleep(0.5)
        process.send_signal(number)
        assert b"Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == 128 + number
    assert list(book.parent.iterdir()) == [book]


def test_info_names_the_backends_and_the_limits():
    text = invoke("info").stdout
    assert (
        f"gpuprice {gpuprice.__version__}" in text and "cpu    available: " in text and "16 to 20,000" in text
    )


@pytest.mark.parametrize("command", [[], *([name] for name in main.commands)], ids=str)
def test_help_has_examples(command):
    assert "Example" in invoke(*command, "--help").stdout
