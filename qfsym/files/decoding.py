"""From a file's bytes to its lines, however it was saved."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import shutil
import stat
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import IO, cast

from qfsym.files.formats import NPY_MARK, PARQUET_MARK, ZIP_MARK, binary_lines
from qfsym.foundation.terminal import notice

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")  # how "surrogateescape" keeps what is not UTF-8
_COMPRESSED: dict[bytes, Callable[[IO[bytes]], io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda stream: gzip.GzipFile(fileobj=stream),
    **{b"BZh%d1AY" % level: bz2.BZ2File for level in range(1, 10)},
    b"\xfd7zXZ": lzma.LZMAFile,
}
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook; save it as .xlsx or CSV",
    NPY_MARK: "a NumPy array, not a table; save the columns with numpy.savez",
    b"\x89HDF": "an HDF5 file; save it as CSV or Parquet",
    b"ARROW1": "an Arrow or Feather file; save it as CSV or Parquet",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard; unpack it first",
    b"%PDF": "a PDF document",
    **dict.fromkeys([b"X\n\0", b"RDX"], "an R data file; save it with write.csv"),
    **{
        bytes([0x80, protocol]): "a pickle, which can run code and is never read; save it as CSV or .npy"
        for protocol in range(2, 6)
    },
}
_CONTROL = re.compile("[\0-\x08\x0e-\x19\x1c-\x1f]")
_NOT_UNDERSTOOD = (
    "a binary file, with NUL bytes, of a kind that is not understood; save it as CSV, Parquet, .xlsx or .npz"
)


@dataclass(frozen=True)
class Saved:
    """What the user has said about how the files were saved."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    as_shown: bool = False  # a workbook's numbers are read as their formats show them


AS_USUAL = Saved()


def is_a_zip(stream: io.BufferedReader) -> bool:
    return stream.peek(4).startswith(ZIP_MARK)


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
    encoding = "utf-8"
    if start.count(0) > len(start) / 4:  # UTF-16 without its mark: every second byte is 0
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    text = start.decode(encoding, "ignore")
    if "\0" in text or len(_CONTROL.findall(text)) > len(text) / 50:
        raise ValueError(f"{path} is {_NOT_UNDERSTOOD}")
    return encoding


def _can_be_read_again(stream: io.BufferedReader) -> bool:
    """On Windows a pipe claims that it can seek, so only a regular file is trusted, and only from its start."""
    try:
        return stat.S_ISREG(os.fstat(stream.fileno()).st_mode) and stream.tell() == 0
    except OSError:
        return False


@contextmanager
def open_bytes(path: str, seekable: bool = False) -> Iterator[io.BufferedReader]:
    """A file, or standard input for "-". What cannot be read twice is copied first if it must be `seekable`."""
    with ExitStack() as stack:
        raw = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
        stream = raw if isinstance(raw, io.BufferedReader) else io.BufferedReader(cast(io.RawIOBase, raw))
        if (seekable or stream.peek(4).startswith((PARQUET_MARK, ZIP_MARK))) and not _can_be_read_again(stream):
            copy = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(stream, copy)
            copy.seek(0)
            stream = cast(io.BufferedReader, copy)
        yield stream


@contextmanager
def lines_of(
    stream: io.BufferedReader, path: str, saved: Saved, fits: Callable[[list[str]], bool]
) -> Iterator[Iterator[str]]:
    """The lines of a text file, which may be compressed, or those that stand for a table in another format.

    Of a workbook's sheets, the first is read whose top lines `fits` accepts.
    """
    start, encoding = stream.peek(8), saved.encoding
    if start.startswith((PARQUET_MARK + b"\x15", ZIP_MARK)):
        yield binary_lines(stream, path, start.startswith(PARQUET_MARK), saved.sheet, fits, saved.as_shown)
        return
    with ExitStack() as stack:
        for mark, unpack in _COMPRESSED.items():
            if start.startswith(mark):
                stream = cast(io.BufferedReader, stack.enter_context(unpack(stream)))
        with _readable(path, "compressed data"):
            name = _encoding_of(stream.peek(512)[:512], path, encoding)
        is_detected = name == "utf-8" and encoding is None
        text = io.TextIOWrapper(stream, name, "surrogateescape" if is_detected else "strict")
        stack.callback(text.detach)
        yield _lines(text, path, name)


@contextmanager
def _readable(path: str, encoding: str) -> Iterator[None]:
    try:
        yield
    except (UnicodeError, EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
        raise ValueError(f"{path} cannot be read as {encoding}: {error}") from None


def _lines(text: io.TextIOWrapper, path: str, encoding: str) -> Iterator[str]:
    noticed = False
    with _readable(path, encoding):
        for number, line in enumerate(text, start=1):
            if line.isascii() and "\x1a" not in line:
                yield line
                continue
            if _STRAY_BYTE.search(line):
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
