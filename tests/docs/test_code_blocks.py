"""The ```python blocks of the README and the manual run as written, in order within a page."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
BLOCK = re.compile(r"^( *)```python *\n(.*?)^\1``` *$", re.MULTILINE | re.DOTALL)
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def script(markdown):
    """The code of a page, each line at its own number, so that a traceback finds the page's."""
    lines = [""] * (markdown.count("\n") + 1)
    for block in BLOCK.finditer(markdown):
        first = markdown.count("\n", 0, block.start(2))
        for number, line in enumerate(block[2].splitlines(), start=first):
            lines[number] = line.removeprefix(block[1])
    return "\n".join(lines)


def test_only_python_blocks_are_taken_and_keep_their_line_numbers():
    page = "```sh\nls\n```\n```python\na = 1\n```\n- item\n  ```python\n  b = 2\n  ```"
    assert script(page) == "\n\n\n\na = 1\n\n\n\nb = 2\n"


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_a_pages_code_runs(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    program = tmp_path / f"{page.name}.py"
    program.write_text(script(page.read_text("utf-8")), "utf-8")
    run = subprocess.run(
        [sys.executable, program],
        cwd=tmp_path,
        env=os.environ | {"MPLBACKEND": "agg"},
        capture_output=True,
        text=True,
        timeout=600,
        check=False,
    )
    assert run.returncode == 0, run.stderr[-4000:]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def links(page):
    """Each link within the project, as its file and its anchor."""
    found = re.findall(r"\]\(([^):#]*)#?([^):]*)\)", re.sub(r"`[^`\n]*`", "", prose(page)))
    return [((page.parent / file).resolve() if file else page, anchor) for file, anchor in found]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_pages_links_lead_to_files_and_headings(page):
    for file, anchor in links(page):
        assert file.exists()
        assert not anchor or anchor in anchors(file), file


def test_the_index_lists_every_page_and_tutorial():
    index = ROOT / "docs" / "README.md"
    wanted = {*ROOT.glob("docs/*.md"), *ROOT.glob("tutorials/*.py")} - {index}
    assert wanted - {file for file, _ in links(index)} == set()
