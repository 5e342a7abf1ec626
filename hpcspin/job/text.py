"""The one place where input files are opened and decoded."""

import codecs
import os
import re
import tomllib
from typing import Any

from hpcspin.errors import InputError
from hpcspin.job import limits

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Without a mark, the zero bytes of the first two characters show the width and the byte order.
_ZERO_PATTERNS = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_BINARY_FORMATS = {
    b"\x89HDF": "an HDF5 file, such as a result. Name the job or CSV file instead",
    b"PK\x03\x04": "a spreadsheet or an archive. Save it as CSV or plain text",
    b"{\\rtf": "rich text. Save it as plain text",
}
# What word processors and web pages leave in pasted text.
_LOOKALIKES = {
    "\r\n": "\n",
    "\r": "\n",
    "\ufeff": "",
    "\u200b": "",
    "\u00a0": " ",
    "\u202f": " ",
    "\u2212": "-",
}
_SYNTAX_HINTS = {
    r"[\u2018\u2019\u201c\u201d\u201e]": "Use straight quotes.",
    r"=\s*[-+]?\d+,\d": "Write decimals with a point, and lists in [brackets].",
    r"\b(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"[=\[,]\s*[-+]?\.\d|\d\.(?!\d)": "A number needs a digit on each side of its point.",
    r'"[^"]*\\': "Write paths with forward slashes.",
    r"=\s*[-+]?[A-Za-z][\w .-]*$": 'Put words in "quotes".',
    r"^\s*[\w.]+\s*:": "Write key = value.",
}


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a file in any common encoding, with Unix line ends."""
    try:
        with open(path, "rb") as file:
            data = file.read(limits.MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name a file.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', error)}.") from None
    for signature, description in _BINARY_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"{path} is {description}.")
    if len(data) > limits.MAX_FILE_BYTES:
        raise InputError(
            f"{path} is larger than the limit of {limits.MAX_FILE_BYTES >> 20} MB for input files."
        )
    text = _decode(data)
    if text is None or re.search(r"[\x00-\x08\x0e-\x1f]", text := _tidy(text)):
        raise InputError(f"{path} is not a text file, or is damaged. Save it as plain text in UTF-8.")
    return text


def _decode(data: bytes) -> str | None:
    marked = (encoding for mark, encoding in _BYTE_ORDER_MARKS.items() if data.startswith(mark))
    zeros: tuple[Any, ...] = tuple(byte == 0 for byte in data[:4])
    wide = next(marked, None) or _ZERO_PATTERNS.get(zeros)
    try:
        return data.decode(wide or "utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every legacy code page, so a wrong guess garbles only comments.
        return None if wide else data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _tidy(text: str) -> str:
    for lookalike, meant in _LOOKALIKES.items():
        text = text.replace(lookalike, meant)
    return text.rstrip("\x1a")  # the end-of-file mark of DOS


def parse_toml(text: str, source: str) -> dict[str, Any]:
    text = _tidy(text)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{source} is not valid TOML: its brackets are nested too deeply.") from None
    except ValueError as error:
        raise InputError(f"{source} is not valid TOML: {error}{_quote_line(text, str(error))}") from None


def _quote_line(text: str, complaint: str) -> str:
    lines = text.rstrip().split("\n")
    position = re.search(r"at line (\d+)", complaint)
    number = min(int(position[1]), len(lines)) if position else len(lines)
    line = lines[number - 1].partition("#")[0].strip()[:80]
    if re.search("overwrite|twice", complaint):
        hint = "Give each key and table once; only [[couplings]], with double brackets, may repeat."
    else:
        hint = next((hint for pattern, hint in _SYNTAX_HINTS.items() if re.search(pattern, line)), "")
    return f". Line {number} is `{line}`. {hint}".rstrip() if position or "end of" in complaint else "."
