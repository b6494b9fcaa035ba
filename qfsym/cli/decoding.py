"""From a file's bytes to its lines, however it was saved."""

import codecs
import gzip
import io
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import click

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")  # how "surrogateescape" keeps what is not UTF-8
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or zip archive; save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x93NUMPY": "a NumPy array, not a table",
    **{
        bytes([0x80, protocol]): "a pickle, which can run code and is never read; save it as CSV or .npy"
        for protocol in range(2, 6)
    },
}


def notice(message: str) -> None:
    click.echo(f"note: {message}", err=True)


def _encoding_of(start: bytes, path: str, given: str | None) -> str:
    for mark, reason in _NOT_TEXT.items():
        if start.startswith(mark):
            raise ValueError(f"{path} is {reason}")
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if given is not None:
        try:
            return codecs.lookup(given).name
        except LookupError:
            raise ValueError(f"--encoding {given} is not a known encoding") from None
    if start.count(0) > len(start) / 4:  # UTF-16 without its mark: every second byte is 0
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if 0 in start:
        raise ValueError(f"{path} has NUL bytes, so it is not a text file")
    return "utf-8"


@contextmanager
def open_lines(path: str, encoding: str | None) -> Iterator[Iterator[str]]:
    """The lines of a file, of a gzip file, or of standard input for "-"."""
    with ExitStack() as stack:
        raw: Any = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
        raw = raw if hasattr(raw, "peek") else io.BufferedReader(raw)
        if raw.peek(2).startswith(b"\x1f\x8b"):
            raw = stack.enter_context(gzip.open(raw))
        name = _encoding_of(raw.peek(512)[:512], path, encoding)
        guessing = name == "utf-8" and encoding is None
        text = io.TextIOWrapper(raw, name, "surrogateescape" if guessing else "strict")
        stack.callback(text.detach)
        yield _lines(text, path, name)


def _lines(text: io.TextIOWrapper, path: str, encoding: str) -> Iterator[str]:
    noticed = False
    try:
        for number, line in enumerate(text, start=1):
            if not line.isascii() and _STRAY_BYTE.search(line):
                line = _STRAY_BYTE.sub(
                    lambda byte: byte[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"), line
                )
                if not noticed:
                    notice(
                        f"{path}, line {number}, is not UTF-8 and is read as Windows-1252; "
                        "if names look wrong, give --encoding"
                    )
                    noticed = True
            yield line.replace("\ufeff", "").replace("\x1a", "")
    except (UnicodeError, EOFError) as error:
        raise ValueError(f"{path} cannot be read as {encoding}: {error}") from None
