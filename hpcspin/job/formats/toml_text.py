"""Parsing TOML: quickly where it holds long lists of numbers, and with a hint where it is mistyped."""

import re
import tomllib
from typing import Any

import msgspec

from hpcspin.errors import InputError
from hpcspin.job import limits
from hpcspin.job.formats.text import with_plain_characters

_SYNTAX_HINTS = {
    r"^```": "Remove the fence that came with pasting.",
    r"[\u2018\u2019\u201c\u201d\u201e]": "Use straight quotes.",
    r"=\s*[-+]?\d+,\d": "Write decimals with a point, and lists in [brackets].",
    r"\b(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"[=\[,]\s*[-+]?\.\d|\d\.(?!\d)": "A number needs a digit on each side of its point.",
    r'"[^"]*\\': "Write paths with forward slashes.",
    r"=\s*[-+]?[A-Za-z][\w .-]*$": 'Put words in "quotes".',
    r"^\s*[\w.]+\s*:": "Write key = value.",
}
# A key at the start of a line, whose value is a long list of nothing but numbers.
_LONG_LIST = re.compile(r'^([ \t]*[\w."-]+[ \t]*=[ \t]*)(\[[-+.,0-9eE\[\] \t\n]{4000,}\])', re.MULTILINE)
_MOST_ROWS = {"bonds": limits.MAX_BONDS, "positions": limits.MAX_SITES}
_STAND_IN = "0.0e-9090909"


def parse_toml(text: str, source: str) -> dict[str, Any]:
    text = with_plain_characters(text)
    short, lists = _without_long_lists(text)
    try:
        return tomllib.loads(short, parse_float=lambda word: lists[word] if word in lists else float(word))
    except RecursionError:
        raise InputError(f"{source} is not valid TOML: its brackets are nested too deeply.") from None
    except ValueError as error:
        raise InputError(f"{source} is not valid TOML: {error}{_quote_line(text, str(error))}") from None


def _without_long_lists(text: str) -> tuple[str, dict[str, tuple[Any, ...]]]:
    """The text with a number standing in for each long list, and those lists by their stand-ins.

    tomllib takes a second for each megabyte. Such a list is also JSON, which is read fifty times faster.
    """
    lists: dict[str, tuple[Any, ...]] = {}

    def set_aside(found: re.Match[str]) -> str:
        key, listed = found[1].strip(" \t="), found[2]
        if key in _MOST_ROWS and (rows := listed.count("[") - 1) > _MOST_ROWS[key]:
            raise InputError(f"{key} has {rows:,} entries; the limit is {_MOST_ROWS[key]:,}.")
        try:
            # JSON allows no comma after the last item.
            items = msgspec.json.decode(re.sub(r",(?<=[\d\]],)\s*\]", "]", listed))
        except (msgspec.DecodeError, RecursionError):
            return found[0]
        stand_in = f"{_STAND_IN}{len(lists)}"
        lists[stand_in] = tuple(items)
        return found[1] + stand_in + "\n" * listed.count("\n")  # which keeps the line numbers of messages

    # Inside a string of several lines, what looks like a list is none.
    is_plain = not any(mark in text for mark in ("'" * 3, '"' * 3, _STAND_IN))
    return (_LONG_LIST.sub(set_aside, text) if is_plain else text), lists


def _quote_line(text: str, complaint: str) -> str:
    lines = text.rstrip().split("\n")
    position = re.search(r"at line (\d+)", complaint)
    number = min(int(position[1]), len(lines)) if position else len(lines)
    line = lines[number - 1].partition("#")[0].strip()[:80]
    if re.search("overwrite|twice", complaint):
        hint = "Give each key and table once; only those in double brackets, like [[couplings]], may repeat."
    else:
        hint = next((hint for pattern, hint in _SYNTAX_HINTS.items() if re.search(pattern, line)), "")
    return f". Line {number} is `{line}`. {hint}".rstrip() if position or "end of" in complaint else "."
