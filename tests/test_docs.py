"""The commands, Python examples and jobs in the docs run, and their links lead somewhere."""

import os
import re
import sys

import pytest

import hpcspin
from tests.launch import BIN, CHECKOUT, execute

PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").glob("*.md"))]


def blocks(page, *languages):
    return re.findall(rf"^```({'|'.join(languages)})\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "sh", "python")], ids=lambda p: p.name
)
def test_examples_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{BIN}{os.pathsep}{os.environ['PATH']}")
    for language, code in blocks(page, "sh", "python"):
        ended = execute(["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code], tmp_path)
        assert ended.returncode == 0, code + ended.stderr


@pytest.mark.parametrize("text", [code for page in PAGES for _, code in blocks(page, "toml")], ids=len)
def test_jobs_are_valid(text):
    assert hpcspin.Job.from_toml(text).time.end > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings]
