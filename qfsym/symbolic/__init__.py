"""The formulas, as SymPy expressions. Any argument may be a symbol."""

from qfsym.symbolic.approximation import Approximation
from qfsym.symbolic.convolution import (
    TricomiU,
    adjusted_difference_cdf,
    adjusted_difference_pdf,
    pearson_difference_cdf,
    pearson_difference_pdf,
)
from qfsym.symbolic.derivations import derive
from qfsym.symbolic.form import cgf, cgf_derivative, characteristic_function
from qfsym.symbolic.generic import GenericForm
from qfsym.symbolic.inversion import imhof_integrand, kotz_coefficients
from qfsym.symbolic.matrices import matrix_cgf, mixed_moment
from qfsym.symbolic.moments import cumulant, match_cumulants, moment, moments_from_cumulants, trace_cumulant
from qfsym.symbolic.tail_formulas import ncx2_sf
from qfsym.symbolic.tails import sf, tail_expansion

__all__ = [
    "Approximation",
    "GenericForm",
    "TricomiU",
    "adjusted_difference_cdf",
    "adjusted_difference_pdf",
    "cgf",
    "cgf_derivative",
    "characteristic_function",
    "cumulant",
    "derive",
    "imhof_integrand",
    "kotz_coefficients",
    "match_cumulants",
    "matrix_cgf",
    "mixed_moment",
    "moment",
    "moments_from_cumulants",
    "ncx2_sf",
    "pearson_difference_cdf",
    "pearson_difference_pdf",
    "sf",
    "tail_expansion",
    "trace_cumulant",
]
