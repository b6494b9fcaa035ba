"""The table of p-values. It is written beside OUT, and takes its place only when it is complete."""

import csv
import gzip
import io
import math
import os
import re
import shutil
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, TypeAlias, cast

import numpy as np

from qfsym.foundation.errors import import_extra
from qfsym.foundation.terminal import notice
from qfsym.foundation.text import from_logarithm, open_descriptor, spreadsheet_text

Write: TypeAlias = Callable[[list[str], list[float]], None]  # ids, and the logarithms of their p-values

_COLUMNS = ("id", "p", "neg_log10_p")
_DIGITS = 13
_ROW_GROUP = 100_000
_UNDERFLOW = -700
_PLAIN_IDS = re.compile(r"\w[\w.:|/-]*(?:\0\w[\w.:|/-]*)*")  # which need neither quotes nor an apostrophe


class NothingAnswered(Exception):
    """No row was answered. Raising this inside `p_value_table` leaves OUT as it was."""


def _probability(log_p: float) -> str:
    return f"{math.exp(log_p):.{_DIGITS}g}" if log_p > _UNDERFLOW else from_logarithm(log_p, _DIGITS)


def _depths(log_p: list[float]) -> list[float]:
    return (0.0 - np.array(log_p) / math.log(10)).tolist()


def _csv(stream: IO[str]) -> Write:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(_COLUMNS)

    def write(ids: list[str], log_p: list[float]) -> None:
        depths = _depths(log_p)
        if _PLAIN_IDS.fullmatch("\0".join(ids)) and min(log_p) > _UNDERFLOW:  # the same text, several times as fast
            cells = chain.from_iterable(zip(ids, map(math.exp, log_p), depths, strict=True))
            stream.write(f"%s,%.{_DIGITS}g,%.15g\n" * len(ids) % tuple(cells))
        else:
            texts = map("{:.15g}".format, depths)
            writer.writerows(zip(map(spreadsheet_text, ids), map(_probability, log_p), texts, strict=True))
        stream.flush()

    return write


@contextmanager
def _parquet(stream: IO[bytes]) -> Iterator[Write]:
    arrow, parquet = import_extra("pyarrow", "files"), import_extra("pyarrow.parquet", "files")
    schema = arrow.schema(list(zip(_COLUMNS, [arrow.string(), arrow.float64(), arrow.float64()], strict=True)))
    held_ids, held_logs = list[str](), list[float]()
    with parquet.ParquetWriter(stream, schema) as writer:

        def write(ids: list[str], log_p: list[float], least: int = _ROW_GROUP) -> None:
            held_ids.extend(ids)
            held_logs.extend(log_p)
            if len(held_ids) >= least:
                writer.write_table(arrow.table([held_ids, np.exp(held_logs), _depths(held_logs)], schema=schema))
                del held_ids[:], held_logs[:]

        yield write
        write([], [], least=1)


@contextmanager
def _errors_name(path: str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror or error}") from None


@contextmanager
def _replacing(path: str) -> Iterator[IO[bytes]]:
    target = Path(path)
    descriptor = open_descriptor(path)
    if descriptor or (target.exists() and not target.is_file()):  # a device or a pipe cannot be replaced
        with open(descriptor or target, "wb") as stream:
            yield stream
        return
    target = target.resolve()
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {path}: its folder does not exist")
    partial = target.with_name(f".{target.name[:50]}.{uuid.uuid4().hex[:8]}.part")
    try:
        with open(partial, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def p_value_table(path: str | None) -> Iterator[Write]:
    """A writer for the p-values: to standard output, or to a file in the format that its name asks for."""
    if path is None or path == "-":
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(encoding="utf-8")
        yield _csv(sys.stdout)
        return
    ending = Path(path).suffix.lower()
    if ending in (".xlsx", ".npz", ".bz2", ".xz", ".zip"):
        notice(f"{path} is written as plain CSV; the other formats of OUT are .gz and .parquet")
    with _errors_name(path), ExitStack() as stack:
        stream = stack.enter_context(_replacing(path))
        if ending == ".parquet":
            yield stack.enter_context(_parquet(stream))
            return
        if ending == ".gz":
            stream = cast(IO[bytes], stack.enter_context(gzip.GzipFile("", "wb", 6, stream)))
        text = io.TextIOWrapper(stream, "utf-8", newline="")
        stack.callback(text.detach)
        yield _csv(text)
