"""The project's warnings and exceptions, and how a warning gets from a worker to the caller."""

import importlib
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType, ModuleType


class AccuracyWarning(UserWarning):
    """A result may be less accurate than was promised or asked for.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     _ = qfsym.QuadForm([1]).sf(200, method="imhof")
    >>> caught[0].category is qfsym.AccuracyWarning
    True
    """


class ConvergenceError(ArithmeticError):
    """The digits or the proof asked for could not be reached, so no number is given.

    Examples
    --------
    >>> try:
    ...     qfsym.QuadForm([1, -1], df=0.001).sf_bounds(0)
    ... except qfsym.ConvergenceError as error:
    ...     print(error)
    no proof: the integrand decays too slowly, with so few df at this x
    """


class NotApplicableError(ValueError):
    """A method does not apply to this form. It is a ValueError, and its message names what does apply.

    Examples
    --------
    >>> try:
    ...     qfsym.QuadForm([1, -1]).using("kotz")
    ... except qfsym.NotApplicableError as error:
    ...     print(error)
    kotz needs a definite form, ...
    """


class NoSuchMoment(ValueError):
    """The moment is infinite or undefined. That is a fact about the variable, and not a limit of the method."""


_collected: ContextVar[list[str] | None] = ContextVar("qfsym_warnings", default=None)


def warn(message: str, category: type[UserWarning] = AccuracyWarning) -> None:
    """Emit a warning that points at the caller's own code."""
    collected = _collected.get()
    if collected is not None and category is AccuracyWarning:
        collected.append(message)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "qfsym":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Collect the messages of `warn` in a list, and do not emit them. Unlike `catch_warnings`, this is thread safe."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs the optional package {module.split('.')[0]}. Install it with "
            f'pip install "qfsym[{extra}]", or in a checkout with pip install ".[{extra}]"'
        ) from error
