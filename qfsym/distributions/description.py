"""Rebuilding a form from the arguments that it stored, and writing a form in LaTeX.

Pickles hold those arguments and no internals, so that later releases can open them.
"""

from fractions import Fraction
from typing import cast

from qfsym.forms.base import Form
from qfsym.forms.combination import combine
from qfsym.forms.computed import ComputedForm
from qfsym.forms.matrix.form import MatrixForm
from qfsym.forms.matrix.squares import SquaresForm
from qfsym.forms.weighted import WeightedForm
from qfsym.foundation.literals import SHOWN_TERMS
from qfsym.foundation.precision import to_float
from qfsym.foundation.types import Values


def matrix_form(
    A: object, mean: object, cov: object, linear: object, const: object, factor: object = None, precision: object = None
) -> Form:
    """The form of these matrices: by determinants if they are sparse and that is cheaper, and else by eigenvalues."""
    if hasattr(A, "nnz") and cov is linear is factor is None:
        from qfsym.forms.sparse import SparseForm  # SciPy's sparse matrices are slow to import

        if form := SparseForm.where_cheaper(A, mean, const, precision):
            return form
    return MatrixForm.of(A, mean, cov, linear, const, factor, precision)


def form_from(arguments: dict[str, Values]) -> Form:
    if "form" in arguments:
        return cast(Form, arguments["form"])
    if "weights" in arguments:
        return WeightedForm(**arguments)
    if "terms" in arguments:
        return ComputedForm.restored(**arguments)
    if "A" in arguments:
        return matrix_form(**arguments)
    if "G" in arguments:
        return SquaresForm(**arguments)
    if "parts" in arguments:
        return combine([(coefficient, form_from(part)) for coefficient, part in arguments["parts"]], Fraction(0))
    if "determinant" in arguments:
        from qfsym.forms.fredholm import FredholmForm  # SymPy is slow to import

        return FredholmForm(**arguments)
    if "index" in arguments:
        from qfsym.forms.series.form import SeriesForm  # SymPy is slow to import

        return SeriesForm(**arguments)
    from qfsym.forms.operator.estimate import Estimate
    from qfsym.forms.operator.form import OperatorForm

    return OperatorForm(Estimate(**arguments["found"]), *(arguments[name] for name in ("rtol", "source", "has_traces")))


def latex_of(form: Form) -> str:
    if (own := form.latex()) is not None:
        return own
    if any(part.latex() for _, part in form.summands):
        parts = [(c, latex_of(part)) for c, part in form.summands]
        return " + ".join(t if c == 1 else rf"{_latex(to_float(c))} \left({t}\right)" for c, t in parts if t != "0")
    terms, shift = form.weighted.terms, to_float(form.weighted.shift)
    first = zip(terms.weights[:SHOWN_TERMS], terms.df, terms.noncentralities(), strict=False)
    texts = [rf"{_latex(w)}\,\chi^2_{{{_latex(df)}}}" + (f"({_latex(nc)})" if nc else "") for w, df, nc in first]
    if len(terms.weights) > SHOWN_TERMS:
        texts.append(rf"\cdots\ (\text{{{len(terms.weights)} terms{', an estimate' * form.is_estimate}}})")
    if terms.sigma:
        texts.append(rf"{_latex(terms.sigma)}\,\mathcal{{N}}(0, 1)")
    if shift or not texts:
        texts.append(_latex(shift))
    return " + ".join(texts).replace("+ -", "- ")


def _latex(value: float) -> str:
    mantissa, _, exponent = f"{value:.6g}".partition("e")
    return rf"{mantissa} \cdot 10^{{{int(exponent)}}}" if exponent else mantissa
