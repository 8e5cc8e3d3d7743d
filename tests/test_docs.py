import re
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from support.command import ROOT, in_terminal, invoke

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = [
    code for page in PAGES for code in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
]


def name_of(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("code", EXAMPLES, ids=range(len(EXAMPLES)))
def test_python_examples_run_and_are_ok_and_print_what_they_say(code, capsys):
    names = {}
    exec(code, names)
    assert np.all(names["result"].status == "ok") if "result" in names else not names["run"].failures
    assert set(re.findall(r"print\(.*\)  # (.*)", code)) <= set(capsys.readouterr().out.splitlines())


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_and_paths_lead_somewhere(page):
    for target, heading in re.findall(r"\]\(([^)#]*)#?([^)]*)", page.read_text()):
        assert (path := page.parent / (target or page.name)).exists(), target
        assert not heading or f"# {heading.replace('-', ' ')}\n" in path.read_text().lower()
    for path in re.findall(r"[` ]((?:\w+/)+\w+\.(?:py|h))[` ]", page.read_text()):
        assert (
            any(next((ROOT / top).rglob(path), None) for top in ("gpuprice", "docs"))
            or (ROOT / path).exists()
        ), path


def commands_on(page):
    """Those of gpuprice, but for a cluster's, which tests/risk runs on loopback."""
    blocks = re.findall(r"```sh\n(.*?)```", page.read_text().replace("\\\n", ""), re.DOTALL)
    lines = [shlex.split(line, comments=True) for block in blocks for line in block.splitlines()]
    return [words[1:] for words in lines if words[:1] == ["gpuprice"] and "--scheduler" not in words]


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(commands_on, PAGES)), ids=name_of)
def test_commands_run_on_the_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "examples" / "portfolio", tmp_path / "portfolio"))
    for name in "book.csv", "two_factors.csv":
        shutil.copy(ROOT / "examples" / name, ".")
    for command in commands_on(page):
        done = invoke(*command)
        # The chain has quotes with no solution, and the book has Asians, which other methods refuse.
        has_failures = command[0] not in ("inspect", "fit") and {"chain.csv", "--method", "--scheme"} & set(
            command
        )
        assert done.exit_code == (3 if has_failures else 0), (command, done.output)


def tutorial_steps():
    """Each command of the tutorial's terminal, and the output that the page shows for it."""
    blocks = re.findall(r"```console\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text(), re.DOTALL)
    return re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", "".join(blocks), re.MULTILINE)


def screen(command):
    """What stays on a terminal, without colours and without the progress bar."""
    output = in_terminal(["bash", "-c", command], columns=100).replace("\r\n", "\n")
    output = re.sub(r"\x1b\[\?25l.*?\x1b\[\?25h(?:\r\x1b\[1A\x1b\[2K)?", "", output, flags=re.DOTALL)
    return "".join(f"{line.rstrip()}\n" for line in re.sub(r"\x1b\[[\d;]*m", "", output).splitlines())


@pytest.mark.slow
def test_the_tutorial_shows_real_output(tmp_path, monkeypatch):
    def steady(text):
        return re.sub(r"; backend .* s$|^Note: the cuda .*\n", "", text, flags=re.MULTILINE).split()

    ignored = shutil.ignore_patterns("friday", "monday")
    monkeypatch.chdir(shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=ignored))
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    steps = tutorial_steps()
    assert len(steps) > 8
    for command, shown in steps:
        if command.startswith("cd "):
            monkeypatch.chdir(command[3:])
        else:
            assert steady(screen(command)) == steady(shown), command
