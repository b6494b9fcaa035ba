"""Turns a user's own approximation into code for NumPy and mpmath. See docs/theory/formulas.md."""

from __future__ import annotations

import functools
import itertools
import keyword
import re
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.utilities.iterables import strongly_connected_components

from qfsym.foundation.errors import NotApplicableError
from qfsym.foundation.types import Kind
from qfsym.symbolic import generic
from qfsym.symbolic.form import exact
from qfsym.symbolic.printer import MPMATH, NUMPY, Compiled, Kernel, compile_source, print_kernel, stable_forms
from qfsym.symbolic.program import Program
from qfsym.symbolic.tail_formulas import without_a_constant

Equations: TypeAlias = Mapping[sp.Symbol, tuple[sp.Eq | sp.Expr, sp.Expr | float]]

# SciPy's incomplete gamma function loses digits from a shape of about 2e5, and its beta function from 1e6. Where a
# function does not hold, NaN sends the point to mpmath. validation/special_functions.py measures the rest.
LARGEST_SHAPE = 100_000
_MOST_COUPLED = 6  # The Jacobian of coupled unknowns is inverted by Cramer's rule, which only suits a small system.
_X = sp.Symbol("x", real=True)
_BUILDING = threading.Lock()  # deriving a kernel adds steps to a program that threads share


def _up_to_large(shape: str, call: str) -> str:
    return f"np.where({shape} <= {LARGEST_SHAPE}, {call}, np.nan)"


_KINDS: tuple[Kind, ...] = ("sf", "cdf", "pdf")
_BY_THE_TRIAL = {name: f"trial.{name}({{}})" for name in ("rounded", "product", "cgf", "saddlepoint", "unknown")}
_BY_THE_TRIAL |= {f"ncx2_{kind}": f"trial.ncx2({{}}, '{kind}')" for kind in _KINDS}
DOUBLES = replace(
    NUMPY,
    number="float",
    functions={**NUMPY.functions, **_BY_THE_TRIAL}
    | {
        "gamma_sf": _up_to_large("{1}", "special.gammaincc({1}, np.maximum({2}, 0))"),
        "gamma_cdf": _up_to_large("{1}", "special.gammainc({1}, np.maximum({2}, 0))"),
        "beta_cdf": _up_to_large("{1} + {2}", "special.betainc({1}, {2}, np.clip({3}, 0, 1))"),
        "erfc": "special.erfc({})",
        "erfcinv": "special.erfcinv({})",
        "gamma": "special.gamma({})",
        "real_part": "np.real({})",
        "imaginary_part": "np.imag({})",
        "conjugate": "np.conj({})",
    },
)
_MPMATH = replace(
    MPMATH,
    functions={**MPMATH.functions, **_BY_THE_TRIAL}
    | {
        "gamma_sf": "trial.gamma_tail({}, 'sf')",
        "gamma_cdf": "trial.gamma_tail({}, 'cdf')",
        "beta_cdf": "trial.beta_tail({})",
        "erfc": "trial.erfc({})",
        "erfcinv": "trial.erfcinv({})",
        "real_part": "mp.re({})",
        "imaginary_part": "mp.im({})",
        "conjugate": "mp.conj({})",
    },
)
_STANDING_ALONE = replace(
    DOUBLES,
    functions={**DOUBLES.functions, "cgf": "cgf({2}, {1})", "saddlepoint": "saddlepoint({})"}
    | {f"ncx2_{kind}": f"stats.ncx2.{kind}({{}})" for kind in _KINDS},
)
_IMPORTS = {
    "functools": "import functools",
    "numpy": "import numpy",
    "np": "import numpy as np",
    "scipy": "import scipy.special",
    "special": "from scipy import special",
    "stats": "from scipy import stats",
}
_RESERVED = {*_IMPORTS, "abs", "cgf", "saddlepoint", "sf", "residuals"}


class unknown(generic.OfTheForm):
    """One unknown of a system of equations. The arguments are the system's number and the unknown's place in it."""


def _prepared(expr: sp.Expr) -> sp.Expr:
    if expr.has(sp.Derivative, sp.Integral, sp.Sum, sp.Product, sp.Subs, sp.Limit):
        expr = expr.doit()
    if expr.has(sp.Derivative, sp.Integral, sp.Sum, sp.Product, sp.Subs, sp.Limit):
        raise ValueError("no code can be generated for a derivative, an integral or a sum in no closed form")
    return stable_forms(expr.replace(sp.erfinv, lambda z: sp.erfcinv(1 - z)))


def _equations(solve: Equations) -> dict[sp.Symbol, tuple[sp.Expr, sp.Expr]]:
    """For each unknown, its equation as an expression that must be 0, and its starting value."""
    if not isinstance(solve, Mapping) or not all(isinstance(e, tuple | list) and len(e) == 2 for e in solve.values()):
        raise TypeError("solve must be a dict of the shape {unknown: (equation, start)}")
    found = {}
    for symbol, (equation, start) in solve.items():
        if not isinstance(equation, sp.Eq | sp.Expr):
            raise TypeError(f"the equation of {symbol} must be a sympy.Eq or an expression that is 0, not {equation}")
        found[symbol] = equation.lhs - equation.rhs if isinstance(equation, sp.Eq) else equation, exact(start)
    return found


class Approximation:
    r"""A formula for the upper tail of any form, usable wherever a method's name is.

    It may use the cumulants, all that `GenericForm` gives, and unknowns that equations define. Its lower tail and its
    density are derived. Doubles are checked for cancellation and underflow, and where they fail the formula is
    evaluated with more digits. At a removable singularity it is its limit. An incomplete gamma or beta function counts
    as the distribution function that it is, so it is constant outside its support.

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
    solve : dict, optional
        ``{unknown: (equation, start)}``. An equation is a ``sympy.Eq``, or an expression that is to be 0, and may
        share unknowns with others. The root is the one that Newton's method reaches from the start, which may be a
        formula.

    Attributes
    ----------
    name, sf, x, cumulants
        As they were given.

    See Also
    --------
    GenericForm, qfsym.compare, qfsym.atlas

    Notes
    -----
    :doc:`/docs/theory/formulas` says how a formula is evaluated, and its rounding measured.

    References
    ----------
    J. Vignes (1993). Mathematics and Computers in Simulation 35, 233-261.

    Examples
    --------
    >>> import sympy as sp
    >>> x, k1, k2 = sp.symbols("x k1 k2")
    >>> normal = qfsym.symbolic.Approximation("normal", sp.erfc((x - k1) / sp.sqrt(2 * k2)) / 2, x, [k1, k2])
    >>> print(f"{qfsym.QuadForm([1], df=50).logsf(1050, method=normal):.4f}")
    -5005.5242
    """

    _given_quantile: tuple[sp.Expr, sp.Symbol] | None = None
    _is_a_quantile = False

    def __init__(
        self,
        name: str,
        sf: sp.Expr,
        x: sp.Symbol,
        cumulants: Iterable[sp.Symbol] = (),
        *,
        solve: Equations | None = None,
    ) -> None:
        self.name, self.sf, self.x, self.cumulants = name, sf, x, tuple(cumulants)
        if not isinstance(name, str) or not isinstance(sf, sp.Expr):
            raise TypeError("an approximation takes its name, and then its upper tail as a SymPy expression")
        self._equations = _equations(solve or {})
        given = [x, *self.cumulants, *self._equations]
        if not all(isinstance(symbol, sp.Symbol) for symbol in given) or len(set(given)) < len(given):
            raise TypeError(f"x, the cumulants and the unknowns must be distinct SymPy symbols, not {given}")
        whole = sp.Tuple(sf, *itertools.chain(*self._equations.values()))
        if others := (whole.free_symbols - set(given)) | whole.atoms(AppliedUndef):
            raise ValueError(
                f"the formula has {', '.join(sorted(map(str, others)))}, which must be x, a cumulant or in solve"
            )
        parts = [_prepared(part) for part in whole]
        self._known = known = self._name_the_arguments(sp.Tuple(*parts))
        self._program, self._results = Program(), dict[str, list[sp.Expr]]()
        self._systems: list[list[sp.Symbol]] = []
        self._slopes: dict[sp.Symbol, sp.Expr] = {_X: sp.S.One}
        self._add_systems(dict(zip(self._equations, zip(parts[1::2], parts[2::2], strict=True), strict=True)), known)
        self._upper = self._program.in_steps(parts[0], known)
        self._varying = self._program.depending_on(symbol for symbol, slope in self._slopes.items() if slope != 0)
        if not self._upper.free_symbols & self._varying:
            raise ValueError(f"sf does not depend on {x}")
        self._compiled: dict[tuple[str, bool], Compiled | None] = {}
        names = self._names_of_unknowns()
        self._constant_unknowns = {
            (number, place): names[symbol]
            for number, own in enumerate(self._systems)
            for place, symbol in enumerate(own)
            if not self._varying & {*own, *sp.Tuple(*self._results[f"start {number}"]).free_symbols}
        }
        # Compile now, so that a formula which mpmath cannot evaluate is refused at once.
        for kernel in ["sf", *self._results.copy()]:
            self._kernel(kernel, precise=True)

    def _names_of_unknowns(self) -> dict[sp.Basic, str]:
        return {self._known[symbol]: symbol.name for symbol in self._equations}

    def _name_the_arguments(self, whole: sp.Tuple) -> dict[sp.Basic, sp.Basic]:
        """Map the user's symbols to the kernels' arguments: x, the cumulants, and any weight, df or nc that is used."""
        orders = {found: int(found.args[0]) for found in whole.atoms(generic.cumulant)}
        orders |= {symbol: order for order, symbol in enumerate(self.cumulants, start=1)}
        cumulants = sp.symbols(f"k1:{max(orders.values(), default=0) + 1}", real=True)
        terms = sorted(whole.atoms(generic.weight, generic.df, generic.nc), key=str)
        self._term_parameters = tuple((type(term).__name__, int(term.args[0])) for term in terms)
        names = [sp.Symbol(f"{name}_{'last' * (k < 0)}{abs(k)}", real=True) for name, k in self._term_parameters]
        self._uses_cgf, self._arguments = whole.has(generic.cgf, generic.saddlepoint), [_X, *cumulants, *names]
        return (
            {self.x: _X} | {key: cumulants[k - 1] for key, k in orders.items()} | dict(zip(terms, names, strict=True))
        )

    def _add_systems(
        self, equations: dict[sp.Symbol, tuple[sp.Expr, sp.Expr]], known: dict[sp.Basic, sp.Basic]
    ) -> None:
        """Group the unknowns into systems.

        Unknowns that depend on each other are solved together, after the others that they need.
        """
        program, symbols = self._program, list(equations)
        needs = [(u, v) for u in symbols for v in symbols if sp.Tuple(*equations[u]).has(v)]
        for number, block in enumerate(strongly_connected_components((symbols, needs))):
            if len(block) > _MOST_COUPLED or any(equations[u][1].has(*block) for u in block):
                raise ValueError(f"at most {_MOST_COUPLED} unknowns may need each other, and their starts may not")
            own = [program.name(unknown(number, place)) for place in range(len(block))]
            known |= dict(zip(block, own, strict=True))
            residuals, starts = ([program.in_steps(equations[u][k], known) for u in block] for k in (0, 1))
            jacobian = sp.Matrix([[program.name(program.derivative(f, {u: sp.S.One})) for u in own] for f in residuals])
            if (determinant := program.name(jacobian.det(method="berkowitz"))) == 0:
                raise ValueError(f"the equations do not determine {', '.join(map(str, block))}")
            inverse = (jacobian.adjugate() / determinant).applyfunc(program.name)
            self._systems.append(own)
            self._results |= {f"start {number}": starts, f"system {number}": [*residuals, *inverse]}
            # The unknowns' derivatives in x follow from the implicit function theorem.
            slopes = -inverse * sp.Matrix([program.derivative(f, dict(self._slopes)) for f in residuals])
            self._slopes |= {u: program.name(slope) for u, slope in zip(own, slopes, strict=True)}

    @classmethod
    def from_quantile(cls, name: str, isf: sp.Expr, p: sp.Symbol, cumulants: Iterable[sp.Symbol] = ()) -> Approximation:
        """From a formula for the upper quantile. `isf` evaluates it as it stands, and the tails are its inverse.

        Such expansions often turn back in a short tail. The tails are then those of the branch through the median,
        and are NaN beyond a turn.

        Parameters
        ----------
        name : str
            What tables and plots call it.
        isf : sympy.Expr
            The approximation to the x with :math:`P(Q > x) = p`. If it is finite at 1 or 0, the support ends there.
        p : sympy.Symbol
            The probability.
        cumulants : list of sympy.Symbol
            As for the class.

        References
        ----------
        Laurent, B. and Massart, P. (2000). Annals of Statistics 28, 1302-1338, lemma 1.

        Examples
        --------
        >>> import sympy as sp
        >>> p, form = sp.Symbol("p"), qfsym.symbolic.GenericForm()
        >>> quantile = form.cumulant(1) + sp.sqrt(-2 * form.cumulant(2) * sp.log(p)) - 2 * form.weight(1) * sp.log(p)
        >>> bound = qfsym.symbolic.Approximation.from_quantile("Laurent-Massart", quantile, p)
        >>> print(f"{qfsym.QuadForm([1], df=4).logsf(20, method=bound):.6f}")
        -4.000000
        """
        if not isinstance(isf, sp.Expr) or not isinstance(p, sp.Symbol):
            raise TypeError("from_quantile takes a name, the upper quantile as a SymPy expression, and the symbol p")
        if not isf.has(p):
            raise ValueError(f"isf does not depend on {p}")
        # We solve in the log odds of p. They are unbounded, so Newton's method cannot leave their range, and a quantile
        # grows no faster than a power of them.
        x, log_odds = sp.Dummy("x"), sp.Dummy("log_odds", real=True)
        tail = 1 / (1 + sp.exp(log_odds))
        ends = [(level, end) for level in (1, 0) if not (end := isf.subs(p, level)).has(sp.nan, sp.zoo, sp.oo, -sp.oo)]
        sf = sp.Piecewise(*((level, x <= end if level else x >= end) for level, end in ends), (tail, True))
        self = cls(name, sf, x, cumulants, solve={log_odds: (isf.subs(p, tail) - x, 0)})
        self._given_quantile, self._is_a_quantile = (isf, p), True
        self._results["isf"] = [self._program.in_steps(_prepared(isf.subs(p, 1 / (1 + sp.exp(x)))), self._known)]
        return self

    @property
    def order(self) -> int:
        """The number of cumulants that the formula takes.

        Examples
        --------
        >>> from sympy import exp, symbols
        >>> x, k1 = symbols("x k1")
        >>> qfsym.symbolic.Approximation("exponential", exp(-x / k1), x, [k1]).order
        1
        """
        return len(self._arguments) - 1 - len(self._term_parameters)

    @property
    def source(self) -> str:
        """A module with the function ``sf(x, k1, k2, ...)`` in your own names, which needs only NumPy and SciPy.

        The arguments are the point, the cumulants in their order, any weights with their df and nc, the unknowns, and
        the functions ``cgf(s, order)`` and ``saddlepoint(x)``. Its docstring says which is which, and ``residuals``
        gives the equations. It does not check for cancellation, and gives NaN at shapes that are too large for SciPy.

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
        meanings, renamed = self._meanings(), dict[sp.Symbol, sp.Symbol]()
        own = {self._known[symbol]: symbol.name for symbol in (self.x, *self.cumulants, *self._equations)}
        for symbol in meanings:
            text = re.sub(r"\W", "", own.get(symbol, symbol.name))
            taken = {*_RESERVED, *keyword.kwlist, *map(str, renamed.values())}
            while not text.isidentifier() or text in taken:
                text = text + "_" if text.isidentifier() else "_" + text
            renamed[symbol] = sp.Symbol(text)
        listed = [f"{renamed[symbol]}: {meaning}" for symbol, meaning in meanings.items()]
        listed += ["cgf(s, order): a derivative of K", "saddlepoint(x): the s at which K'(s) = x"] * self._uses_cgf
        arguments = [*renamed.values(), *sp.symbols("cgf saddlepoint") * self._uses_cgf]
        residuals = [f for n, own in enumerate(self._systems) for f in self._results[f"system {n}"][: len(own)]]
        functions = [
            Kernel(function, summary, arguments, [self._program.written_out(result, renamed) for result in results])
            for function, summary, results in (
                ("sf", "\n    ".join([f"P(Q > x) by the approximation {name}.\n", *listed, ""]), self._formulas("sf")),
                ("residuals", "They are 0 at the unknowns.", residuals),
            )
            if results
        ]
        try:
            code = "\n\n".join(print_kernel(kernel, _STANDING_ALONE) for kernel in functions)
        except NotImplementedError as error:
            raise NotApplicableError(f"{self.name} has no source in NumPy and SciPy, which lack {error}") from None
        used = [line for module, line in _IMPORTS.items() if re.search(rf"(?<![\w.]){module}\.", code)]
        return "\n".join([*used, "", "", code]).lstrip()

    def _meanings(self) -> dict[sp.Symbol, str]:
        """What each argument of the function in `source` stands for, in words."""
        terms = (f"{name}({k}) of a GenericForm" for name, k in self._term_parameters)
        texts = ["the point", *(f"the cumulant of order {k}" for k in range(1, self.order + 1)), *terms]
        unknowns = dict.fromkeys(itertools.chain(*self._systems), "an unknown, at which the residuals are 0")
        return dict(zip(self._arguments, texts, strict=True)) | unknowns

    def _formulas(self, name: str) -> Sequence[sp.Expr]:
        """The expressions of one kernel. The lower tail and the density are derived when they are first needed."""
        if name == "pdf":
            return [-self._program.derivative(self._formulas("sf")[0], dict(self._slopes))]
        if name not in self._results:
            tail = sp.piecewise_fold(self._upper if name == "sf" else 1 - self._upper)
            self._results[name] = [without_a_constant(tail, self._varying)]
        return self._results[name]

    def _kernel(self, name: str, precise: bool) -> Compiled | None:
        """The compiled function for "sf", "cdf", "pdf", "start N" or "system N", or None if it cannot run in doubles.

        Each function takes a trial and the formula's arguments. That of a system also takes its unknowns, and returns
        the residuals followed by the inverse of their Jacobian.
        """
        with _BUILDING:
            if (name, precise) not in self._compiled:
                backend = _MPMATH if precise else DOUBLES
                own = self._systems[int(name.split()[1])] if name.startswith("system") else []
                try:
                    source = self._program.source([*self._arguments, *own], self._formulas(name), backend)
                except NotImplementedError as error:
                    if precise:
                        raise NotApplicableError(
                            f"no code can be generated for {self.name}: mpmath has no {error}"
                        ) from None
                    source = ""
                is_measured = source and "scipy.special." not in source
                self._compiled[name, precise] = compile_source(source, "run", backend) if is_measured else None
            return self._compiled[name, precise]

    def __reduce__(self) -> tuple[Callable[..., Approximation], tuple[object, ...]]:
        if self._given_quantile:
            return _restore_quantile, (self.name, *self._given_quantile, self.cumulants)
        arguments = self.name, self.sf, self.x, self.cumulants
        return _restore, (*arguments, tuple(self._equations.items())) if self._equations else arguments

    def __repr__(self) -> str:
        return f"Approximation({self.name!r})"


@functools.lru_cache(maxsize=32)
def _restore(
    name: str,
    sf: sp.Expr,
    x: sp.Symbol,
    cumulants: tuple[sp.Symbol, ...],
    equations: tuple[tuple[sp.Symbol, tuple[sp.Expr, sp.Expr]], ...] = (),
) -> Approximation:
    """Rebuild a pickled approximation. The cache lets a worker do so once, however many tasks carry it."""
    return Approximation(name, sf, x, cumulants, solve=dict(equations))


@functools.lru_cache(maxsize=32)
def _restore_quantile(name: str, isf: sp.Expr, p: sp.Symbol, cumulants: tuple[sp.Symbol, ...]) -> Approximation:
    return Approximation.from_quantile(name, isf, p, cumulants)
