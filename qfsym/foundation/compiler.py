"""The decorators that hand functions to Numba. Importing this module imports Numba."""

from collections.abc import Callable
from typing import TypeVar, cast

from qfsym.foundation.errors import import_extra

_numba = import_extra("numba", "fast")
_Function = TypeVar("_Function", bound=Callable[..., object])


def _compiler(*liberties: str, **options: bool) -> Callable[[_Function], _Function]:
    # With NumPy's error model a division by zero gives inf or NaN, which an error estimate then rejects.
    jit = _numba.njit(error_model="numpy", fastmath={"contract", *liberties}, nogil=True, **options)
    return cast("Callable[[_Function], _Function]", jit)


def inlined(function: _Function) -> _Function:
    """Compile a function that is called in a loop, and inline it so that the loop can vectorise."""
    return cast(_Function, _compiler(forceinline=True)(function))


def compiled(function: _Function) -> _Function:
    return cast(_Function, _compiler()(function))


def summing(function: _Function) -> _Function:
    """Compile a function whose sums may be taken in any order. Without that freedom they do not vectorise."""
    return cast(_Function, _compiler("reassoc")(function))


def cached(function: _Function) -> _Function:
    """Compile a function and keep its machine code beside the package, or else in the user's cache if it can."""
    try:
        dispatcher = _compiler(cache=True)(function)
    except RuntimeError:  # Numba found no folder that it may write to
        return compiled(function)
    cache = dispatcher._cache  # type: ignore[attr-defined]
    load = cache.load_overload

    def load_or_discard(*arguments: object) -> object:
        """Load the cached code. Numba would fail on a damaged file at every start, so such a cache is discarded."""
        try:
            return load(*arguments)
        except Exception:  # a damaged pickle can raise anything
            try:
                cache.flush()
            except OSError:
                cache.disable()
            return None

    cache.load_overload = load_or_discard
    return cast(_Function, dispatcher)
