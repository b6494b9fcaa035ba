"""The standard error of a log tail, for forms that are estimated in part."""

import numpy as np

from qfsym.cgf.tails import other_side
from qfsym.fast import grid
from qfsym.forms.base import Form
from qfsym.forms.combination import in_units_of
from qfsym.foundation.inputs import Numbers, offsets_from
from qfsym.foundation.precision import to_float
from qfsym.foundation.types import FloatArray, Kind


def standard_errors(form: Form, kind: Kind, points: Numbers) -> FloatArray:
    errors = np.where(np.isnan(points.floats), np.nan, 0.0)
    if not form.is_estimate:
        return errors
    shifted = form.weighted.centred or form.weighted.uncentred
    offsets = np.asarray(offsets_from(points, shifted.origin))
    inside = (shifted.low < offsets) & (offsets < shifted.high)
    x = offsets[inside]
    # The parts' errors are added directly and not in squares, because two parts may be the same estimate.
    near = sum(
        part.standard_error(in_units_of(shifted.terms, coefficient), x / to_float(coefficient))
        for coefficient, part in form.summands
    )
    with np.errstate(all="ignore"):
        is_near = (x >= shifted.terms.mean) == (kind == "sf")
        log_near = grid.log_values(shifted.terms, x, other_side(kind))[0]
        errors[inside] = np.where(is_near, near, np.where(near < np.inf, near / np.expm1(-log_near), np.inf))
    return errors
