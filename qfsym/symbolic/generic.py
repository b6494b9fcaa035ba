"""The form on which a user's formula will be used, as SymPy expressions."""

import sympy as sp
from sympy.printing.latex import LatexPrinter

from qfsym.foundation.inputs import whole_number
from qfsym.symbolic.form import exact

_MOST_ORDERS = 200  # a chosen cap, so that a mistyped order is an error and not a long wait


class OfTheForm(sp.Function):
    """A symbolic quantity, such as a cumulant, that takes its value from the form on which a formula is used."""

    _symbol = ""  # as papers write it, with its index to follow

    def _eval_is_real(self) -> bool | None:
        return True

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        text = self._in_latex(printer)
        return text if exp is None else f"{{{text}}}^{{{exp}}}"

    def _in_latex(self, printer: LatexPrinter) -> str:
        return f"{self._symbol}_{{{self.args[0]}}}"

    @property
    def is_number(self) -> bool:  # otherwise SymPy would try to evaluate it
        return False


class cumulant(OfTheForm):
    _symbol = r"\kappa"


class weight(OfTheForm):
    _symbol = r"\lambda"


class df(OfTheForm):
    _symbol = r"\nu"


class nc(OfTheForm):
    _symbol = r"\delta"


class cgf(OfTheForm):
    """The derivative of K of some order, at some point."""

    @classmethod
    def eval(cls, order: sp.Integer, s: sp.Expr) -> sp.Expr | None:
        return None if s != 0 else cumulant(order) if order else sp.S.Zero

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        return cgf(self.args[0] + 1, self.args[1])

    def _eval_is_real(self) -> bool | None:
        return None if self.args[1].has(sp.I) else True

    def _in_latex(self, printer: LatexPrinter) -> str:
        order = int(self.args[0])
        primes = "'" * order if order < 4 else f"^{{({order})}}"
        return rf"K{primes}\left({printer._print(self.args[1])}\right)"


class saddlepoint(OfTheForm):
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return 1 / cgf(2, self)

    def _in_latex(self, printer: LatexPrinter) -> str:
        return r"\hat{s}" + ("" if self.args[0].is_Symbol else rf"\left({printer._print(self.args[0])}\right)")


def _place(k: int) -> int:
    if not (place := whole_number(k, "k", -_MOST_ORDERS, _MOST_ORDERS)):
        raise ValueError("k counts from 1 for the largest weight, and from -1 for the smallest, so it cannot be 0")
    return place


class GenericForm:
    r"""Stands for whichever form an `Approximation` is used on. For a ratio that is :math:`x^T (A - r B) x`, at 0.

    Its methods return SymPy expressions, which can be differentiated. `sympy.latex` writes them as papers do.

    See Also
    --------
    Approximation

    References
    ----------
    Butler, R. W. (2007). Saddlepoint Approximations with Applications, chapter 1.

    Examples
    --------
    >>> import sympy as sp
    >>> x, form = sp.Symbol("x"), qfsym.symbolic.GenericForm()
    >>> s = sp.Max(form.saddlepoint(x), 0)
    >>> chernoff = qfsym.symbolic.Approximation("Chernoff", sp.exp(form.cgf(s) - s * x), x)
    >>> print(f"{qfsym.QuadForm([1], df=2).sf(20, method=chernoff):.6f}")    # 10 exp(-9)
    0.001234
    """

    def cgf(self, s: object, order: int = 0) -> sp.Expr:
        """The cumulant generating function :math:`K(s)`, or its derivative of this order.

        Examples
        --------
        >>> import sympy as sp
        >>> s, form = sp.Symbol("s"), qfsym.symbolic.GenericForm()
        >>> form.cgf(s).diff(s, 2) == form.cgf(s, order=2)
        True
        """
        return cgf(whole_number(order, "order", 0, _MOST_ORDERS), exact(s))

    def saddlepoint(self, x: object) -> sp.Expr:
        """The :math:`s` at which :math:`K'(s) = x`.

        Examples
        --------
        >>> import sympy as sp
        >>> x, form = sp.Symbol("x"), qfsym.symbolic.GenericForm()
        >>> form.saddlepoint(x).diff(x)
        1/cgf(2, saddlepoint(x))
        """
        return saddlepoint(exact(x))

    def cumulant(self, k: int) -> sp.Expr:
        r"""The cumulant :math:`\kappa_k`.

        Examples
        --------
        >>> form = qfsym.symbolic.GenericForm()
        >>> form.cumulant(3) == form.cgf(0, order=3)
        True
        """
        return cumulant(whole_number(k, "k", 1, _MOST_ORDERS))

    def weight(self, k: int) -> sp.Expr:
        """The k-th largest distinct weight other than 0. ``weight(-1)`` is the smallest.

        Eigenvalues that agree to 1e-12 of the largest count as one.

        Examples
        --------
        >>> qfsym.symbolic.GenericForm().weight(-1)
        weight(-1)
        """
        return weight(_place(k))

    def df(self, k: int) -> sp.Expr:
        """The degrees of freedom of all terms that have ``weight(k)``.

        Examples
        --------
        >>> qfsym.symbolic.GenericForm().df(1)
        df(1)
        """
        return df(_place(k))

    def nc(self, k: int) -> sp.Expr:
        """The noncentrality of all terms that have ``weight(k)``.

        Examples
        --------
        >>> qfsym.symbolic.GenericForm().nc(1)
        nc(1)
        """
        return nc(_place(k))

    def __repr__(self) -> str:
        return "GenericForm()"
