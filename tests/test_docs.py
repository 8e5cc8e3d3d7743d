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
    for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_commands_on_the_example_portfolio_run(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "examples" / "portfolio", tmp_path / "portfolio"))
    text = "".join(page.read_text() for page in PAGES)
    commands = re.findall(
        r"^gpuprice ((?:revalue positions.csv|implied-vol chain.csv|surface) .*)",
        text.replace("\\\n", ""),
        re.MULTILINE,
    )
    statuses = [
        invoke(*shlex.split(command)).exit_code for command in commands if "--scheduler" not in command
    ]
    # Only the chain has rows that are not ok.
    assert len(statuses) > 5 and sorted(statuses) == [0] * (len(statuses) - 1) + [3]
