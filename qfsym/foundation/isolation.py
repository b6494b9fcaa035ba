"""Keep the caller's floating-point error settings out of our arithmetic.

Underflow, overflow and NaN are ordinary events here, which the error estimates catch. `numpy.seterr` or
`scipy.special.seterr` would turn them into warnings or exceptions.
"""

import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import TypeVar, cast

import numpy as np
from scipy import special

_Target = TypeVar("_Target", bound=Callable[..., object])
_SCIPY_DEFAULTS = {event: "raise" if event == "memory" else "ignore" for event in special.geterr()}
_is_inside = ContextVar("qfsym_isolated", default=False)


@contextmanager
def own_error_state() -> Iterator[None]:
    is_default = _is_inside.get() or special.geterr().items() <= _SCIPY_DEFAULTS.items()
    token = _is_inside.set(True)
    try:
        with np.errstate(all="ignore"), nullcontext() if is_default else special.errstate(**_SCIPY_DEFAULTS):
            yield
    finally:
        _is_inside.reset(token)


def isolated(target: _Target) -> _Target:
    """Run a public function, or every public and special member of a class, with our own error settings."""
    if inspect.isclass(target):
        return isolated_but()(target)

    @functools.wraps(target)
    def call(*arguments: object, **keywords: object) -> object:
        with own_error_state():
            return target(*arguments, **keywords)

    return cast(_Target, call)


def isolated_but(*quick: str) -> Callable[[_Target], _Target]:
    """As `isolated` for a class, but skip the members `quick`.

    They take microseconds, and set their own error state.
    """

    def decorate(cls: _Target) -> _Target:
        for name, member in list(vars(cls).items()):
            if name in quick or (name.startswith("_") and not name.endswith("_")):
                continue
            if inspect.isfunction(member):
                setattr(cls, name, isolated(member))
            elif isinstance(member, classmethod):
                setattr(cls, name, classmethod(isolated(member.__func__)))
            elif isinstance(member, property) and member.fget:
                setattr(cls, name, property(isolated(member.fget), doc=member.__doc__))
        return cls

    return decorate
