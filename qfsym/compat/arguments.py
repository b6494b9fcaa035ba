"""Arguments as R takes them."""

from collections.abc import Collection
from fractions import Fraction

import numpy as np

from qfsym.distributions.quadform import QuadForm
from qfsym.forms.weighted import WeightedForm
from qfsym.foundation.containers import Alignment
from qfsym.foundation.inputs import Numbers, finite_scalar, one_of
from qfsym.foundation.types import RealLike


def form_of(names: tuple[str, str, str], weights: object, df: object, nc: object = 0, sigma: RealLike = 0) -> QuadForm:
    """The form for R's arguments, with errors under the original `names`.

    A term may have no df, and sigma either sign.
    """
    alignment = Alignment()
    given = [Numbers.vector(v, name, alignment).finite(name) for name, v in zip(names, (weights, df, nc), strict=True)]
    count = given[0].floats.size
    for name, values in zip(names[1:], given[1:], strict=True):
        if values.nonnegative(name).floats.size not in (1, count):
            raise ValueError(f"{name} has {values.floats.size} values but {names[0]} has {count}")
    if len(given[0].shape) > 1:
        raise ValueError(f"{names[0]} must be one-dimensional, not of shape {given[0].shape}")
    columns = [values.take(np.arange(count) % values.floats.size) for values in given]
    no_df, no_nc = ((values.floats == 0) & ~values.beyond_doubles() for values in columns[1:])
    weights, df, nc = (values.take(np.flatnonzero(~(no_df & no_nc))).stored() for values in columns)
    form = WeightedForm.unchecked(weights, df, nc, abs(finite_scalar(sigma, "sigma")), Fraction(0))
    if form.terms.std and not (form.sigma or form.terms.df[form.terms.weights != 0].any()):
        raise ValueError(f"{names[1]} is 0 for every term, so the form has an atom at 0, which is not supported")
    return QuadForm._of(form)


def matched(value: str, name: str, choices: Collection[str]) -> str:
    """As R's match.arg: the one choice that starts with `value`."""
    starting = [choice for choice in choices if isinstance(value, str) and choice.startswith(value)]
    if len(starting) > 1 and value:
        raise ValueError(f"{name}={value!r} could be {' or '.join(map(repr, starting))}; give more of its letters")
    return starting[0] if len(starting) == 1 else one_of(value, name, choices)
