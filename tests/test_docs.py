import re
import shlex
import shutil

import numpy as np
import pytest

from support.command import ROOT, invoke

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = [
    code for page in PAGES for code in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
]


@pytest.mark.parametrize("code", EXAMPLES, ids=range(len(EXAMPLES)))
def test_python_examples_run_and_are_ok(code):
    names = {}
    exec(code, names)
    assert np.all(names["result"].status == "ok") if "result" in names else not names["run"].failures


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\(([^)#]+)#?([^)]*)", page.read_text()):
        assert (page.parent / target).exists(), target
        assert not heading or f"# {heading.replace('-', ' ')}\n" in (page.parent / target).read_text().lower()


def commands_on(page):
    """Those of gpuprice, but for a cluster's, which tests/revalue runs on loopback."""
    blocks = re.findall(r"```sh\n(.*?)```", page.read_text().replace("\\\n", ""), re.DOTALL)
    lines = [shlex.split(line, comments=True) for block in blocks for line in block.splitlines()]
    return [words[1:] for words in lines if words[:1] == ["gpuprice"] and "--scheduler" not in words]


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(commands_on, PAGES)), ids=lambda page: page.name)
def test_commands_run_on_the_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "examples" / "portfolio", tmp_path / "portfolio"))
    shutil.copy(ROOT / "examples" / "book.csv", ".")
    for command in commands_on(page):
        done = invoke(*command)
        # The chain has quotes with no solution, and the book has Asians, which other methods refuse.
        has_failures = {"chain.csv", "--method", "--scheme"} & set(command)
        assert done.exit_code == (3 if has_failures else 0), (command, done.output)
