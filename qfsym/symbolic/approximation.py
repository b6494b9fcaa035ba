"""A user's own approximation, put through the generator."""

import functools
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import replace

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.codeprinter import PrintMethodNotImplementedError

from qfsym.foundation.types import Kind
from qfsym.symbolic.printer import MPMATH, NUMPY, Compiled, Kernel, compile_kernel, print_kernel, stable_forms
from qfsym.symbolic.tail_formulas import tail_formulas, with_roundings

_ROUNDED = {"rounded": "rounded({})"}
# SciPy's incomplete gamma function loses digits from a shape of about 2e5, and its beta function from 1e6. Where a
# function does not hold, NaN sends the point to mpmath. validation/special_functions.py measures the rest.
LARGEST_SHAPE = 100_000


def _up_to_large(shape: str, call: str) -> str:
    return f"np.where({shape} <= {LARGEST_SHAPE}, {call}, np.nan)"


DOUBLES = replace(
    NUMPY,
    number="float",
    functions={**NUMPY.functions, **_ROUNDED}
    | {
        "gamma_sf": _up_to_large("{1}", "special.gammaincc({1}, np.maximum({2}, 0))"),
        "gamma_cdf": _up_to_large("{1}", "special.gammainc({1}, np.maximum({2}, 0))"),
        "beta_cdf": _up_to_large("{1} + {2}", "special.betainc({1}, {2}, np.clip({3}, 0, 1))"),
        "erfc": "special.erfc({})",
        "gamma": "special.gamma({})",
    },
)
_MPMATH = replace(
    MPMATH,
    functions={**MPMATH.functions, **_ROUNDED}
    | {
        "gamma_sf": "gamma_tail({}, 'sf')",
        "gamma_cdf": "gamma_tail({}, 'cdf')",
        "beta_cdf": "beta_tail({})",
        "erfc": "erfc({})",
    },
)


class Approximation:
    r"""A formula for the upper tail in a form's cumulants, usable wherever a method's name is.

    Its lower tail and its density are derived. Doubles are checked for cancellation and underflow, and where they
    fail the formula is evaluated with more digits. An incomplete gamma or beta function counts as the distribution
    function that it is, so it is constant outside its support.

    Parameters
    ----------
    name : str
        What tables and plots call it.
    sf : sympy.Expr
        The approximation to :math:`P(Q > x)`.
    x : sympy.Symbol
        The point.
    cumulants : list of sympy.Symbol
        Those that stand for :math:`\kappa_1, \kappa_2, \ldots`, in that order.

    Attributes
    ----------
    name, sf, x, cumulants
        As they were given.

    Examples
    --------
    >>> import sympy as sp
    >>> x, k1, k2 = sp.symbols("x k1 k2")
    >>> normal = qfsym.symbolic.Approximation("normal", sp.erfc((x - k1) / sp.sqrt(2 * k2)) / 2, x, [k1, k2])
    >>> print(f"{qfsym.QuadForm([1], df=50).logsf(1050, method=normal):.4f}")
    -5005.5242
    """

    def __init__(self, name: str, sf: sp.Expr, x: sp.Symbol, cumulants: Iterable[sp.Symbol] = ()) -> None:
        self.name, self.sf, self.x, self.cumulants = name, sf, x, tuple(cumulants)
        given = [x, *self.cumulants]
        if not isinstance(name, str) or not isinstance(sf, sp.Expr):
            raise TypeError("an approximation takes its name, and then its upper tail as a SymPy expression")
        if not all(isinstance(symbol, sp.Symbol) for symbol in given) or len(set(given)) < len(given):
            raise TypeError(f"x and the cumulants must be distinct SymPy symbols, not {given}")
        if others := (sf.free_symbols - set(given)) | sf.atoms(AppliedUndef):
            raise ValueError(f"sf has {', '.join(sorted(map(str, others)))}, which must be x or among the cumulants")
        if not sf.has(x):
            raise ValueError(f"sf does not depend on {x}")
        self._arguments = [sp.Symbol("x", real=True), *sp.symbols(f"k1:{len(given)}", real=True)]
        exact = {number: sp.Rational(number) for number in sf.atoms(sp.Float)}
        own = sf.doit().xreplace(exact | dict(zip(given, self._arguments, strict=True)))
        self._formulas = tail_formulas(own, self._arguments[0])
        self._compiled: dict[tuple[Kind, bool], Compiled] = {}
        self._kernel("sf", precise=False)

    @property
    def order(self) -> int:
        """How many cumulants it takes.

        Examples
        --------
        >>> from sympy import exp, symbols
        >>> x, k1 = symbols("x k1")
        >>> qfsym.symbolic.Approximation("exponential", exp(-x / k1), x, [k1]).order
        1
        """
        return len(self.cumulants)

    @property
    def source(self) -> str:
        """A module with the function ``sf(x, k1, k2, ...)``, which needs only NumPy and SciPy.

        It does not check for cancellation, and gives NaN at shapes that are too large for SciPy.

        Examples
        --------
        >>> from sympy import exp, symbols
        >>> x, k1 = symbols("x k1")
        >>> print(qfsym.symbolic.Approximation("exponential", exp(-x / k1), x, [k1]).source)
        import numpy as np
        <BLANKLINE>
        <BLANKLINE>
        def sf(x: float, k1: float) -> float:
            ...
            return np.exp(-x/k1)
        """
        name = "".join(character for character in self.name if character.isprintable() and character not in '\\"')
        summary = f"P(Q > x) from the cumulants of Q, by the approximation {name}."
        code = print_kernel(Kernel("sf", summary, self._arguments, [self._formulas["sf"]]), DOUBLES)
        imports = {"functools": "import functools", "numpy": "import numpy", "np": "import numpy as np"}
        imports |= {"scipy": "import scipy.special", "special": "from scipy import special"}
        used = [line for module, line in imports.items() if re.search(rf"(?<![\w.]){module}\.", code)]
        return "\n".join([*used, "", "", code]).lstrip()

    def _kernel(self, kind: Kind, precise: bool) -> Compiled:
        """A function of `rounded`, which it calls on each value whose rounding may matter, and of the arguments.

        A precise one takes `gamma_tail`, `beta_tail` and `erfc` first.
        """
        if (kind, precise) not in self._compiled:
            helpers = sp.symbols("gamma_tail beta_tail erfc rounded" if precise else "rounded,")
            formula = with_roundings(stable_forms(self._formulas[kind]))
            try:
                if formula.has(sp.Derivative, sp.Integral, sp.Sum, sp.Subs):
                    raise PrintMethodNotImplementedError("it has a derivative, an integral or a sum in no closed form")
                kernel = Kernel(kind, "", [*helpers, *self._arguments], [formula])
                if not precise and "scipy.special." in print_kernel(kernel, DOUBLES):  # one that we have not measured
                    self._compiled[kind, precise] = lambda *_: math.nan
                else:
                    self._compiled[kind, precise] = compile_kernel(kernel, _MPMATH if precise else DOUBLES)
            except PrintMethodNotImplementedError as error:
                raise ValueError(
                    f"no code can be generated for the {kind} of {self.name}: {str(error).splitlines()[0]}"
                ) from None
        return self._compiled[kind, precise]

    def __reduce__(self) -> tuple[Callable[..., "Approximation"], tuple[object, ...]]:
        return _restore, (self.name, self.sf, self.x, self.cumulants)

    def __repr__(self) -> str:
        return f"Approximation({self.name!r})"


@functools.lru_cache(maxsize=32)
def _restore(name: str, sf: sp.Expr, x: sp.Symbol, cumulants: tuple[sp.Symbol, ...]) -> Approximation:
    """Once in each worker, however many tasks bring it."""
    return Approximation(name, sf, x, cumulants)
