"""Hand independent pieces of work to any `concurrent.futures.Executor`."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from typing import TypeVar

from qfsym.foundation.engines import current_engine, serving
from qfsym.foundation.errors import collecting_warnings, warn
from qfsym.foundation.isolation import isolated

Result = TypeVar("Result")

_IN_FLIGHT = 64  # tasks submitted ahead of their results: enough to keep a cluster busy, and few enough to limit memory


@isolated
def _as_the_caller(
    function: Callable[..., Result], arguments: tuple[object, ...], engine: str
) -> tuple[Result, list[str]]:
    with serving(engine), collecting_warnings() as messages:
        return function(*arguments), messages


def starmap(
    function: Callable[..., Result], tasks: Iterable[tuple[object, ...]], executor: Executor | None
) -> Iterator[Result]:
    """Yield function(*task) for each task, in order. The workers' warnings are emitted again in the caller."""
    if executor is None:
        yield from (function(*arguments) for arguments in tasks)
        return
    if not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}")

    def finish(future: Future[tuple[Result, list[str]]]) -> Result:
        result, messages = future.result()
        for message in messages:
            warn(message)
        return result

    running: deque[Future[tuple[Result, list[str]]]] = deque()
    try:
        for arguments in tasks:
            running.append(executor.submit(_as_the_caller, function, arguments, current_engine()))
            if len(running) >= _IN_FLIGHT:
                yield finish(running.popleft())
        while running:
            yield finish(running.popleft())
    finally:
        for future in running:
            future.cancel()
