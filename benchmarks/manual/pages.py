"""Runs the commands of a page, and puts what they print and draw into it.

A block titled "Output" gets what the block before it printed. The picture images/PAGE/NAME.png is the
NAME.png that the commands drew.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

CHECKOUT = Path(__file__).parents[2]
DOCS = CHECKOUT / "docs"

_COMMANDS = re.compile(
    r'^```(?P<language>sh|shell|python)\n(?P<code>.*?)^```\n(\n```text title="Output"\n(?P<output>.*?)^```)?',
    re.MULTILINE | re.DOTALL,
)
# A width that is still sharp on the page, and few enough colours for a small file.
_WIDEST, _COLOURS = 1100, 256


def _printed(language: str, code: str, folder: Path) -> str:
    words = [sys.executable, "-c", code] if language == "python" else ["bash", "-ec", code]
    search_path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, "PATH": search_path, "PYTHONUNBUFFERED": "1"}
    ended = subprocess.run(
        words, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    print(code, ended.stdout, sep="\n", flush=True)
    ended.check_returncode()
    return ended.stdout


def _save_smaller(source: Path, target: Path) -> None:
    with Image.open(source) as image:
        small = image.convert("RGB")
    small.thumbnail((_WIDEST, small.height), Image.Resampling.LANCZOS)
    target.parent.mkdir(exist_ok=True)
    small.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE).save(target, optimize=True)


def rerun(name: str, containing: str = "") -> None:
    """Runs, in order and in an empty folder, the blocks of docs/NAME.md that contain this text."""
    page = DOCS / f"{name}.md"
    text = page.read_text(encoding="utf-8")
    if not any(containing in block["code"] for block in _COMMANDS.finditer(text)):
        raise SystemExit(f"No command of {page.name} has {containing}.")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "jobs").symlink_to(CHECKOUT / "jobs")

        def with_output(block: re.Match[str]) -> str:
            if containing not in block["code"]:
                return block[0]
            printed = _printed(block["language"], block["code"], folder)
            if block["output"] is None:
                return block[0]
            return f"{text[block.start() : block.start('output')]}{printed}```"

        if (rewritten := _COMMANDS.sub(with_output, text)) != text:
            page.write_text(rewritten, encoding="utf-8")
        for picture in folder.glob("*.png"):
            if (link := f"images/{name}/{picture.name}") in text:
                _save_smaller(picture, DOCS / link)
