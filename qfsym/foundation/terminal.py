"""Notes and progress, on standard error."""

import importlib
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from tqdm import tqdm

_LOCK = threading.RLock()
_PATIENCE = 2  # the seconds that a task may run before its progress is shown


@cache
def _bar_class(for_a_notebook: bool) -> type[tqdm]:
    """A subclass of tqdm's bar without its side effects.

    tqdm's own class starts a monitoring thread, and its lock fixes the start method of multiprocessing.
    """
    base = importlib.import_module("tqdm.auto").tqdm if for_a_notebook else tqdm
    return type("Bar", (base,), {"monitor_interval": 0, "_lock": _LOCK})


def new_bar(shown: bool | None = None, in_notebooks: bool = False, **options: object) -> tqdm:
    """A progress bar. By default it is shown only on a terminal, and it is never shown without standard error."""
    is_a_notebook = in_notebooks and "ipykernel" in sys.modules
    if shown is None:
        shown = is_a_notebook or getattr(sys.stderr, "isatty", bool)()
    return _bar_class(is_a_notebook)(disable=not shown or sys.stderr is None, **options)


def notice(message: str) -> None:
    if sys.stderr is not None:
        with _bar_class(False).external_write_mode():
            print(f"note: {message}", file=sys.stderr)


@contextmanager
def progress(task: str, total: int | None = None, shown: bool | None = None, counts: bool = False) -> Iterator[tqdm]:
    """A line of progress that appears once the task has run for a while, by default only on a terminal.

    Its clock runs even within one long step. With `counts`, it shows the steps though their total is not known.
    """
    style = "{desc}: {elapsed}" if total in (None, 1) and not counts else None
    delay = 0 if shown else _PATIENCE
    with new_bar(shown, desc=task, total=total, bar_format=style, leave=False, delay=delay, miniters=0) as bar:
        done = threading.Event()

        def tick() -> None:
            while not done.wait(0.5):
                bar.update(0)

        clock = threading.Thread(target=tick, daemon=True)
        if not bar.disable:
            clock.start()
        try:
            yield bar
        finally:
            done.set()
            if clock.is_alive():
                clock.join()
