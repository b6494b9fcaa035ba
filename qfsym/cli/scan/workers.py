"""Where the blocks of a scan are answered: here, in other processes, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections import Counter, deque
from collections.abc import Generator, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing import connection

from qfsym.cli.scan.answers import Answers, Task, answer
from qfsym.foundation.errors import import_extra
from qfsym.foundation.parallel import starmap

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_SHUTDOWN_SECONDS = 0.3  # for a standard pool to drop its cancelled tasks, on which a dead worker would make it raise
_DEATHS = 2  # after which a block is given up
_AHEAD = 4  # blocks for each worker that may wait for an earlier one


def _leave_with_the_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _obey_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers for the whole group
    for number in STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.SIG_DFL)
    threading.Thread(target=_leave_with_the_parent, daemon=True).start()


@contextmanager
def process_pool(jobs: int) -> Iterator[Executor | None]:
    """A standard pool that an interrupt ends at once, and without a traceback from each worker."""
    if jobs == 1:
        yield None
        return
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(jobs, initializer=_obey_the_parent) as pool:
        try:
            yield pool
        except BaseException:
            workers = set(multiprocessing.active_children()) - others
            pool.shutdown(wait=False, cancel_futures=True)
            time.sleep(_SHUTDOWN_SECONDS)
            for worker in workers:
                worker.kill()
            raise


def _serve(pipe: connection.Connection) -> None:
    _obey_the_parent()
    with suppress(EOFError, OSError):
        while True:
            task = pipe.recv()
            try:
                result: Answers | Exception = answer(task)
            except Exception as error:
                result = error
            pipe.send(result)


class _Pool:
    """Each worker has a pipe of its own. The standard pools share one, which a killed worker can leave blocked, and
    they do not tell whose task it was."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._processes: dict[connection.Connection, multiprocessing.Process] = {}
        self.busy: dict[connection.Connection, int] = {}

    @property
    def has_room(self) -> bool:
        return len(self.busy) < self._size

    def start(self, number: int, task: Task) -> None:
        for pipe in [
            pipe for pipe, process in self._processes.items() if pipe not in self.busy and not process.is_alive()
        ]:
            self._discard(pipe)
        idle = [pipe for pipe in self._processes if pipe not in self.busy]
        pipe = idle[0] if idle else self._new_worker()
        self.busy[pipe] = number
        with suppress(OSError):  # `finished` will find it dead
            pipe.send(task)

    def _new_worker(self) -> connection.Connection:
        ours, theirs = multiprocessing.Pipe()
        self._processes[ours] = multiprocessing.Process(target=_serve, args=(theirs,), daemon=True)
        self._processes[ours].start()
        theirs.close()
        return ours

    def finished(self) -> Iterator[tuple[int, Answers | None]]:
        """Wait until some workers finish, and return their answers. None stands for those of a worker that died."""
        ready = connection.wait(list(self.busy))
        for pipe in [pipe for pipe in self.busy if pipe in ready]:
            try:
                result = pipe.recv()
            except (EOFError, OSError):
                result = None
                self._discard(pipe)
            if isinstance(result, Exception):
                raise result
            yield self.busy.pop(pipe), result

    def _discard(self, pipe: connection.Connection) -> None:
        process = self._processes.pop(pipe)
        process.kill()
        process.join()
        pipe.close()

    def close(self) -> None:
        for pipe in list(self._processes):
            self._discard(pipe)


def in_processes(tasks: Iterator[Task], jobs: int) -> Generator[tuple[Task, Answers | None], None, None]:
    """The blocks' answers, in order.

    If a worker dies, its block goes to a new one, and is given up if that dies too.
    """
    pool, deaths = _Pool(jobs), Counter[int]()
    started: dict[int, Task] = {}
    done: dict[int, Answers | None] = {}
    again: deque[int] = deque()
    numbered = enumerate(tasks)
    try:
        following = next(numbered, None)
        while following or started:
            while again and pool.has_room:
                pool.start(again[0], started[again.popleft()])
            while following and pool.has_room and len(started) < _AHEAD * jobs:
                started[following[0]] = following[1]
                pool.start(*following)
                following = next(numbered, None)
            for number, answers in pool.finished():
                deaths[number] += answers is None
                if answers is None and deaths[number] < _DEATHS:
                    again.append(number)
                else:
                    done[number] = answers
            while (first := next(iter(started), None)) in done:
                del deaths[first]
                yield started.pop(first), done.pop(first)
    finally:
        pool.close()


def on_a_cluster(tasks: Iterator[Task], scheduler: str) -> Generator[tuple[Task, Answers | None], None, None]:
    distributed = import_extra("distributed", "dask")
    started: deque[Task] = deque()

    def arguments() -> Iterator[tuple[Task]]:
        for task in tasks:
            started.append(task)
            yield (task,)

    logging.disable()  # Dask logs a traceback for each thing that a lost connection breaks
    try:
        with distributed.Client(scheduler, timeout=15) as client:
            for answers in starmap(answer, arguments(), client.get_executor(pure=False)):
                yield started.popleft(), answers
    except (ValueError, ImportError):
        raise
    except Exception as error:  # Dask has no common class for them
        cause = str(error).partition("\n")[0] or type(error).__name__
        raise ValueError(f"the Dask cluster at {scheduler} has closed or cannot do the work: {cause}") from None
    finally:
        logging.disable(logging.NOTSET)
