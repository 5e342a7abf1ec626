"""The commands, Python examples and jobs in the docs run, and their links lead somewhere."""

import os
import re
import shlex
import sys
from itertools import pairwise

import pytest

import hpcspin
from hpcspin.observables.registry import layouts_of, observables_of
from tests.launch import BIN, CHECKOUT, execute

DOCS, SOURCES = CHECKOUT / "docs", (CHECKOUT, CHECKOUT / "hpcspin")
PAGES, GALLERY = [CHECKOUT / "README.md", *sorted(DOCS.glob("*.md"))], DOCS / "gallery.md"


def blocks(page, *languages):
    return re.findall(rf"^```({'|'.join(languages)})\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def steady_lines(output):
    """Without progress and times on the clock, and with numbers cut to the digits that rounding spares."""
    lines = [line for line in output.splitlines() if not re.search(r"\d s\b|^\.\.\.|^$", line)]
    return [re.sub(r"-?\d\.\d+e-\d+|(\.\d\d)\d+", r"\1", line).split() for line in lines]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "sh", "python")], ids=lambda p: p.name
)
@pytest.mark.slow
def test_examples_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{BIN}{os.pathsep}{os.environ['PATH']}")
    printed = None
    for language, code in blocks(page, "sh", "python", "text"):
        if language != "text":
            ended = execute(
                ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code], tmp_path
            )
            assert ended.returncode == 0, code + ended.stderr
            printed = steady_lines(ended.stdout + ended.stderr)
        elif page.name == "tutorial.md":
            assert [line for line in steady_lines(code) if line not in printed] == []


@pytest.mark.parametrize("text", [code for page in PAGES for _, code in blocks(page, "toml")], ids=len)
def test_jobs_are_accepted_and_raise_no_doubt(text):
    assert hpcspin.check(hpcspin.Job.from_toml(text)).warnings == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings]


def test_files_that_contributing_names_exist():
    names = re.findall(r"`([\w/]+/\w+\.py)`", (DOCS / "contributing.md").read_text())
    assert names
    assert [name for name in names if not any((root / name).exists() for root in SOURCES)] == []


def test_every_picture_is_on_a_page():
    text = "".join(page.read_text() for page in PAGES)
    pictures = [path.relative_to(DOCS).as_posix() for path in DOCS.glob("images/**/*.png")]
    assert [name for name in pictures if f"{name})" not in text] == []


def test_gallery_names_every_example():
    named = set(re.findall(r"jobs/([\w-]+\.toml)", GALLERY.read_text()))
    assert named == {path.name for path in (CHECKOUT / "jobs").glob("*.toml")}


def test_gallery_commands_fit_their_jobs():
    """They are too slow to run here."""
    assert blocks(GALLERY, "shell")
    for _, code in blocks(GALLERY, "shell"):
        running, plotting = map(shlex.split, code.splitlines())
        overrides = [value for flag, value in pairwise(running) if flag == "--set"]
        job = hpcspin.Job.from_file(CHECKOUT / running[1], overrides)
        drawn = [value.split(",") for flag, value in pairwise(plotting) if flag == "--observable"]
        assert set().union(*drawn) <= set(layouts_of(observables_of(job.points()[0][1]))), code
