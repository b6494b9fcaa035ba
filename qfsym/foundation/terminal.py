"""Notes and progress, on standard error."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

_PATIENCE = 2  # seconds without a sign of life


def notice(message: str) -> None:
    with tqdm.external_write_mode():
        print(f"note: {message}", file=sys.stderr)


@contextmanager
def progress(task: str, total: int | None = None, shown: bool | None = None, counts: bool = False) -> Iterator[tqdm]:
    """A line that appears when the task takes long: on a terminal, unless `shown` says otherwise.

    Its clock runs even within one long step. With `counts`, steps are shown though their total is not known.
    """
    style = "{desc}: {elapsed}" if total in (None, 1) and not counts else None
    hidden, delay = None if shown is None else not shown, 0 if shown else _PATIENCE
    with tqdm(desc=task, total=total, bar_format=style, disable=hidden, leave=False, delay=delay, miniters=0) as bar:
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
