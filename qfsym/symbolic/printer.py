"""Print SymPy expressions as readable Python functions, for each kind of number."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p
from sympy.printing.codeprinter import PrintMethodNotImplementedError
from sympy.printing.numpy import SciPyPrinter
from sympy.printing.precedence import precedence
from sympy.printing.pycode import AbstractPythonCodePrinter, MpmathPrinter
from sympy.printing.str import StrPrinter
from sympy.utilities.lambdify import MPMATH_TRANSLATIONS

from qfsym.foundation.precision import mp
from qfsym.foundation.types import Values

LINE_LENGTH = 100
Compiled: TypeAlias = Callable[..., Values]


@dataclass(frozen=True)
class Backend:
    """How the code for one kind of number writes things. Each entry of `functions` is a template for one call."""

    name: str
    imports: str
    rational: str
    functions: Mapping[str, str]
    number: str  # the type of arguments and results
    decorator: str = ""
    parameter: str = ""  # the type of whatever does not depend on t, where that differs


def _same_names(prefix: str, names: str) -> dict[str, str]:
    return {name: f"{prefix}.{name}({{}})" for name in names.split()}


NUMPY = Backend(
    "numpy",
    "import numpy as np\nfrom scipy import special",
    "{}/{}",
    _same_names("np", "exp expm1 log log1p sqrt sign")
    | {
        "pi": "np.pi",
        "Abs": "abs({})",
        "atan": "np.arctan({})",
        "atan2": "np.arctan2({})",
        "Min": "np.minimum({})",
        # SciPy's gammaln drops the imaginary part, and its factorial is 0 below 0. SymPy's functions do neither.
        "loggamma": "special.loggamma({})",
        "factorial": "special.gamma({} + 1)",
        "digamma": "special.digamma({2})",
        "trigamma": "special.zeta(2, {2})",
    },
    "Values",
)
MPMATH = Backend(
    "mpmath",
    "from qfsym.foundation.precision import mp",
    "mp.mpf({})/{}",
    _same_names("mp", "exp expm1 log log1p sqrt sign atan atan2 factorial gamma loggamma rf")
    | {
        "pi": "mp.pi",
        "Abs": "abs({})",
        "Min": "min({})",
        "RisingFactorial": "mp.rf({})",
        "digamma": "mp.psi({})",
        "trigamma": "mp.psi({})",
        "airyaiprime": "mp.airyai({}, derivative=1)",
        "airybiprime": "mp.airybi({}, derivative=1)",
        "assoc_laguerre": "mp.laguerre({})",
        "laguerre": "mp.laguerre({1}, 0, {2})",
        "polygamma": "mp.psi({})",
        "TricomiU": "mp.hyperu({})",
        "lowergamma": "mp.gammainc({1}, 0, {2})",
        "betainc_regularized": "mp.betainc({}, regularized=True)",
    },
    "Mp",
)
NUMBA = Backend(
    "numba",
    "import math\n\nfrom qfsym.foundation.compiler import inlined",
    "{}/{}",
    {"log1p": "math.log1p({})", "sign": "math.copysign(1.0, {})", "Abs": "abs({})", "Min": "min({})"},
    "float",
    "@inlined",
)
# acb.log(analytic=True) refuses a ball that touches the branch cut, which rigorous quadrature needs.
FLINT = Backend("flint", "", "", {"log": "({}).log(analytic=True)"}, "ComplexBall", parameter="Ball")
RATIONAL = Backend(
    "rational", "import math", "", {"factorial": "math.factorial({})", "binomial": "math.comb({})"}, "Values"
)


class _Printer(StrPrinter):
    def __init__(self, backend: Backend) -> None:
        super().__init__()
        self.backend = backend

    def _print(self, expr: object, **settings: object) -> str:
        if isinstance(expr, sp.Function | sp.Min | sp.Max):
            return self._call(type(expr).__name__, expr)
        return super()._print(expr, **settings)

    def _call(self, name: str, expr: sp.Expr) -> str:
        # SciPy's polygamma is slow, so these two orders have calls of their own.
        if name == "polygamma" and expr.args[0] in (0, 1):
            name = ("digamma", "trigamma")[int(expr.args[0])]
        if name not in self.backend.functions:  # any other function of a user's
            return self._by_a_library(name, expr)
        arguments = [self._print(argument) for argument in expr.args]
        if name == "Min" and len(arguments) > 2:  # NumPy would take a third argument for the output
            arguments[1:] = [self._print(sp.Min(*expr.args[1:]))]
        return self.backend.functions[name].format(", ".join(arguments), *arguments)

    def _by_a_library(self, name: str, expr: sp.Expr) -> str:
        is_precise = self.backend.name == "mpmath"
        if (
            is_precise
            and hasattr(mp, own := MPMATH_TRANSLATIONS.get(name, name))
            and type(expr).__module__.startswith("sympy.")
        ):
            return f"mp.{own}({', '.join(map(self._print, expr.args))})"
        try:
            return str((_MpmathPrinter if is_precise else _SciPyPrinter)(self).doprint(expr))
        except (PrintMethodNotImplementedError, NotImplementedError):
            raise NotImplementedError(name) from None

    def _print_ImaginaryUnit(self, expr: sp.Expr) -> str:
        return "1j"

    def _print_Pi(self, expr: sp.Expr) -> str:
        return self.backend.functions["pi"]

    def _print_NumberSymbol(self, expr: sp.Expr) -> str:
        return _MpmathPrinter(self).doprint(expr) if self.backend.name == "mpmath" else repr(float(expr))

    _print_Exp1 = _print_EulerGamma = _print_Catalan = _print_GoldenRatio = _print_NumberSymbol
    _print_Float = _print_NumberSymbol

    def _print_Rational(self, expr: sp.Rational) -> str:
        return str(expr.p) if expr.q == 1 else self.backend.rational.format(expr.p, expr.q)

    def _print_Pow(self, expr: sp.Pow, rational: bool = False) -> str:
        base, exponent = expr.args
        if exponent == sp.S.Half:
            return self.backend.functions["sqrt"].format(self._print(base))
        if exponent.is_Rational and exponent < 0:
            return f"1/{self.parenthesize(base**-exponent, precedence(expr) - 1)}"
        level = precedence(expr)
        return f"{self.parenthesize(base, level)}**{self.parenthesize(exponent, level)}"


class _LibraryPrinter(AbstractPythonCodePrinter):
    """Prints a function as SymPy does, but hands each inner function that our backend knows back to our printer."""

    def __init__(self, own: _Printer) -> None:
        super().__init__({"strict": True})
        self._own = own

    def _print(self, expr: object, **settings: object) -> str:
        if isinstance(expr, sp.Function) and (
            type(expr).__name__ in self._own.backend.functions
            or (self._own.backend.name == "mpmath" and self._print_level)
        ):
            return self._own.doprint(expr)
        return str(super()._print(expr, **settings))


class _SciPyPrinter(_LibraryPrinter, SciPyPrinter):
    pass


class _MpmathPrinter(_LibraryPrinter, MpmathPrinter):
    pass


@dataclass(frozen=True)
class Kernel:
    """A function to print: its arguments are symbols, its results expressions in them."""

    name: str
    summary: str
    arguments: Sequence[sp.Symbol]
    results: Sequence[sp.Expr]
    backends: Sequence[Backend] = (NUMPY, MPMATH)


def stable_forms(expr: sp.Expr) -> sp.Expr:
    """Write log(1 + a) as log1p(a) and exp(a) - 1 as expm1(a)."""

    def is_log_of_one_plus(node: sp.Expr) -> bool:
        return isinstance(node, sp.log) and node.args[0].is_Add and sp.S.One in node.args[0].args

    def is_exp_less_one(node: sp.Expr) -> bool:
        return node.is_Add and isinstance(node + 1, sp.exp)

    expr = expr.replace(is_log_of_one_plus, lambda node: log1p(node.args[0] - 1))
    return expr.replace(is_exp_less_one, lambda node: expm1((node + 1).args[0]))


def print_expression(expr: sp.Expr, backend: Backend) -> str:
    return str(_Printer(backend).doprint(expr))


def _statement(start: str, code: str) -> str:
    line = f"    {start} {code}"
    if len(line) <= LINE_LENGTH:
        return line
    breakable = code.replace(" + ", " +\0").replace(" - ", " -\0").replace("*(", "*( ")
    lines = textwrap.wrap(breakable, LINE_LENGTH - 8, break_long_words=False, break_on_hyphens=False)
    body = "\n".join(f"        {line}" for line in lines).replace("\0", " ").replace("*( ", "*(")
    return f"    {start} (\n{body}\n    )"


def print_kernel(kernel: Kernel, backend: Backend) -> str:
    """The source of one function, with common subexpressions computed once."""
    results = [sp.sympify(result) for result in kernel.results]
    if "log1p" in backend.functions:
        results = [stable_forms(result) for result in results]
    unknown = sp.Tuple(*results).free_symbols - set(kernel.arguments)
    if unknown:
        raise ValueError(f"{kernel.name} uses {sorted(map(str, unknown))}, which are not arguments")
    types = {
        value: backend.number if "t" in map(str, value.free_symbols) else backend.parameter or backend.number
        for value in (*kernel.arguments, *results)
    }
    arguments = ", ".join(f"{argument}: {types[argument]}" for argument in kernel.arguments)
    returns = types[results[0]] if len(results) == 1 else f"tuple[{', '.join(types[value] for value in results)}]"
    shared, results = sp.cse(results, symbols=sp.numbered_symbols("c"))
    printer = _Printer(backend)
    signature = f"def {kernel.name}({arguments}) -> {returns}:"
    if len(signature) > LINE_LENGTH:
        signature = f"def {kernel.name}(\n    {arguments}\n) -> {returns}:"
    lines = [*filter(None, [backend.decorator]), signature, f'    """{kernel.summary}"""']
    lines += [_statement(f"{name} =", printer.doprint(value)) for name, value in shared]
    lines.append(_statement("return", ", ".join(printer.doprint(result) for result in results)))
    return "\n".join(lines) + "\n"


def compile_source(source: str, name: str, backend: Backend) -> Compiled:
    """Execute source code and return the function of this name. It serves formulas that exist only at run time."""
    namespace: dict[str, Values] = {backend.number: Values, "mpmath": mp}
    exec(f"import functools, numpy, scipy\n{backend.imports}\n{source}", namespace)
    return namespace[name]


def compile_kernel(kernel: Kernel, backend: Backend = NUMPY) -> Compiled:
    return compile_source(print_kernel(kernel, backend), kernel.name, backend)
