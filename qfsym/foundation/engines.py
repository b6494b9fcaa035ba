"""Which engine computes the exact method in doubles."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from qfsym.foundation.errors import import_extra

ENGINES = ("numpy", "numba")
_VARIABLE = "QFSYM_ENGINE"

_chosen: str | None = None  # None until the first use, which reads the environment
_of_this_task: ContextVar[str | None] = ContextVar("qfsym_engine", default=None)


# The calls of `use_engine` that still hold, oldest first. Blocks of different threads may end in any order.
_choices: list["use_engine"] = []
# `_chosen` and the environment variable, as they were before those calls.
_before_them: tuple[str | None, str | None] = (None, None)
_lock = threading.Lock()


def _checked(name: str, source: str) -> str:
    if name not in ENGINES:
        raise ValueError(f"{source} must be one of {', '.join(map(repr, ENGINES))}, not {name!r}")
    if name == "numba":
        import_extra("numba", "fast")
    return name


def current_engine() -> str:
    global _chosen
    if (name := _of_this_task.get() or _chosen) is None:
        name = _chosen = _checked(os.environ.get(_VARIABLE) or ENGINES[0], _VARIABLE)
    return name


class use_engine:
    """Choose the engine of the exact method in doubles, from now on or for a ``with`` block.

    Both engines keep the same tolerances. The choice holds for every thread, for processes that start later, and
    for the workers of an ``executor=``. Of blocks that overlap, the latest to start decides. Without this call, the
    environment variable ``QFSYM_ENGINE`` chooses.

    Parameters
    ----------
    name : {"numpy", "numba"}
        "numpy" is the default. "numba" needs the extra ``fast``, and compiles for some seconds at its first use.

    Examples
    --------
    >>> with qfsym.use_engine("numba"):
    ...     print(f"{qfsym.QuadForm([1, 1]).logsf(4000):.9f}")
    -2000.000000000
    """

    def __init__(self, name: str) -> None:
        global _before_them
        self._name, self._thread = _checked(name, "the engine"), threading.get_ident()
        self._of_the_task = _of_this_task.get()
        if self._of_the_task:  # in a worker, the choice holds only for the current task
            _of_this_task.set(name)
            return
        with _lock:
            if not _choices:
                _before_them = _chosen, os.environ.get(_VARIABLE)
            _choices.append(self)
            _set(name, name)

    def __enter__(self) -> None:
        return None

    def __exit__(self, *exception: object) -> None:
        if self._of_the_task:
            _of_this_task.set(self._of_the_task)
            return
        with _lock:
            if self in _choices:  # later choices of this thread end with the block too
                place = _choices.index(self)
                _choices[place:] = [later for later in _choices[place:] if later._thread != self._thread]
                _set(*((_choices[-1]._name,) * 2 if _choices else _before_them))


def _set(chosen: str | None, variable: str | None) -> None:
    global _chosen
    _chosen = chosen
    if variable is None:
        os.environ.pop(_VARIABLE, None)
    else:
        os.environ[_VARIABLE] = variable


@contextmanager
def serving(name: str) -> Iterator[None]:
    """Use the caller's engine for one task only, because the worker's other threads may serve other callers."""
    token = _of_this_task.set(name)
    try:
        yield
    finally:
        _of_this_task.reset(token)
