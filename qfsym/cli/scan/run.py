"""A scan from start to end: read blocks, have them answered, report and write."""

import io
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from qfsym.cli.scan import long, workers
from qfsym.cli.scan.answers import Answers, Task, answer
from qfsym.cli.scan.output import NothingAnswered, p_value_table
from qfsym.distributions.batch import QuadFormBatch
from qfsym.files.decoding import Saved, open_bytes
from qfsym.files.header import Roles
from qfsym.files.tables import Table, blocks, open_table
from qfsym.foundation.terminal import new_bar, notice
from qfsym.foundation.types import Options

REQUIRED, OPTIONAL = ("id", "x", "weights"), ("df", "nc", "sigma")
_BLOCK_ROWS, _BLOCK_CHARACTERS = 2000, 1 << 21  # ordinary genes fill about two thirds of that
_REMEMBERED_IDS = 100_000  # in which a long table is looked for, so that memory stays flat
_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Source:
    path: str
    saved: Saved
    columns: dict[str, str]
    is_long: bool

    def table(self, stream: io.BufferedReader) -> AbstractContextManager[Table]:
        roles = Roles(REQUIRED, OPTIONAL, self.columns, may_be_wide=not self.is_long)
        return open_table(stream, self.path, self.saved, roles, lists=not self.is_long)


def _blocks(items: Iterable[_Item], size: Callable[[_Item], int]) -> Iterator[list[_Item]]:
    return blocks(items, size, _BLOCK_ROWS, _BLOCK_CHARACTERS)


def open_tasks(stack: ExitStack, source: Source, method: str, options: Options) -> Iterator[Task]:
    stream, adjacent = stack.enter_context(open_bytes(source.path, seekable=source.is_long)), False
    if source.is_long:
        start = stream.tell()
        with source.table(stream) as table:
            adjacent = long.ids_are_adjacent(table)
        stream.seek(start)
    table = stack.enter_context(source.table(stream))
    table.explain()
    common = table.layout, table.notation, method, options
    if source.is_long:
        forms = _blocks(long.gathered(table, adjacent), lambda row: sum(map(len, row.cells.values())))
        return (Task([], rows, *common) for rows in forms)
    return (Task(records, [], *common) for records in _blocks(table.records, lambda record: len(record[1])))


class _Reporter:
    def __init__(self, source: Source) -> None:
        self.path, self.bad = source.path, 0
        self._single: set[str] | None = None if source.is_long else set()

    def report(self, task: Task, answers: Answers | None) -> None:
        if answers is None:
            first, last = task.lines
            cause = "the worker that had them died twice, as it does when memory runs out"
            print(f"error: {self.path}, lines {first} to {last}: {cause}", file=sys.stderr)
            self.bad += len(task)
            return
        for line, kind, name, text in answers.messages:
            print(f"{kind}: {self.path}, line {line}{f' ({name})' if name else ''}: {text}", file=sys.stderr)
            self.bad += kind == "error"
        for name in answers.single:
            if self._single is not None and name in self._single:
                notice(
                    f"{self.path}: {name} has several rows with one weight each, and each is answered as a form of "
                    "its own. If they are the weights of one form, give --long"
                )
                self._single = None
            if self._single is not None and len(self._single) < _REMEMBERED_IDS:
                self._single.add(name)


def _clean_up_when_stopped(stack: ExitStack) -> None:
    if threading.current_thread() is threading.main_thread():
        for number in workers.STOP_SIGNALS:
            if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                previous = signal.signal(number, lambda received, _: sys.exit(128 + received))
                stack.callback(signal.signal, number, previous)


def run_batch(source: Source, out: str | None, jobs: int, scheduler: str | None, method: str, options: Options) -> int:
    """Run a scan, and return the number of rows that were not answered."""
    QuadFormBatch([]).using(method, **options)  # a wrong method is one error, not one a row
    if out and source.path != "-" and Path(out).exists() and Path(out).samefile(source.path):
        raise ValueError(f"the output would replace the input {source.path}; choose another name")
    reporter, answered = _Reporter(source), 0
    with suppress(NothingAnswered), ExitStack() as stack:
        _clean_up_when_stopped(stack)
        tasks = open_tasks(stack, source, method, options)
        write = stack.enter_context(p_value_table(out))
        if scheduler is not None:
            results = workers.on_a_cluster(tasks, scheduler)
        else:
            results = workers.in_processes(tasks, jobs) if jobs > 1 else ((task, answer(task)) for task in tasks)
        bar = stack.enter_context(new_bar(unit=" rows", leave=False))
        for task, answers in stack.enter_context(closing(results)):
            with bar.external_write_mode():
                reporter.report(task, answers)
                if answers is not None:
                    write(answers.ids, answers.log_p)
                    answered += len(answers.ids)
            bar.update(len(task))
        if not answered and out not in (None, "-") and Path(str(out)).is_file():
            notice(f"no row was answered, so {out} is left as it was")
            raise NothingAnswered
    return reporter.bad
