"""Text that several docstrings share is written once, and filled in where a line says {name}."""

import inspect
import re
from collections.abc import Callable
from typing import TypeVar

_Documented = TypeVar("_Documented")


def filled(**texts: str) -> Callable[[_Documented], _Documented]:
    """A decorator that fills in these texts. On a class it also fills the docstrings of the members."""

    def fill(target: _Documented) -> _Documented:
        for member in [target, *(vars(target).values() if inspect.isclass(target) else ())]:
            member, wrapper = getattr(member, "__func__", member), member
            if (member is target or inspect.isfunction(member)) and member.__doc__:  # python -OO removes them
                member.__doc__ = wrapper.__doc__ = re.sub(
                    r"^\{(\w+)\}$",
                    lambda name: inspect.cleandoc(texts[name[1]]),
                    inspect.cleandoc(member.__doc__),
                    flags=re.M,
                )
        return target

    return fill
