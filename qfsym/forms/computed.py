"""Forms that keep only their computed weights, and a bound on what round-off may have done to those."""

from collections.abc import Iterator

import numpy as np

from qfsym.forms.base import Form, Surrogate
from qfsym.forms.matrix.perturbation import Perturbation
from qfsym.forms.matrix.reduction import SMOOTHING_TERMS, UNDERFLOW, Uncertainty
from qfsym.forms.weighted import WeightedForm
from qfsym.foundation.types import FloatArray, Values

# The keys are the names in a pickle, which must never change. The values are the fields that hold those numbers.
_OF_THE_FORM = {
    "weights": "weights",
    "slopes": "slopes",
    "centres": "centres",
    "dropped_weight": "unresolved",
    "shift_error": "moved",
    "lost_normal_term": "normal_term",
    "least_distance": "smoothing",
    "std": "std",
}
_OF_THE_PERTURBATION = {
    "matrix_error": "matrix",
    "gradient_error": "gradient",
    "constant_error": "constant",
    "cov_matrix_error": "cov_matrix",
    "cov_slope_error": "cov_slope",
    "cov_gradient_error": "cov_gradient",
    "cov_relative_error": "cov_relative",
}


class ComputedForm(Form):
    """A list of computed weights. Without an `uncertainty`, they are right to their last digit."""

    def __init__(self, weighted: WeightedForm, uncertainty: Uncertainty | None, margin: float = 0.0) -> None:
        error, cgf_error = (uncertainty.error, uncertainty.cgf_error) if uncertainty else (None, None)
        self._surrogate, self._uncertainty = Surrogate(weighted, error, margin, cgf_error=cgf_error), uncertainty

    @classmethod
    def of_eigenvalues(
        cls,
        weights: FloatArray,
        error: FloatArray | float,
        size: int | None = None,
        nc: FloatArray | None = None,
        cov_error: float = 0.0,
    ) -> "ComputedForm":
        """The form x'Ax from its eigenvalues. `error` is epsilon_M of (M4), and `cov_error` is eta kappa of (M6).

        If `size` is more than the number of weights, the others were dropped as round-off.
        """
        weighted, dropped = WeightedForm.of_doubles(weights, nc), (size or len(weights)) - len(weights)
        padded, sizes = np.pad(weights, (0, dropped)), np.sort(abs(weights))
        centres = 0 * padded if nc is None else np.pad(np.sqrt(nc), (0, dropped))
        # Weights that were dropped, or whose sign is not sure, may reach beyond an end of the support.
        lost = float(np.max(error) * dropped + np.sum(error * (abs(weights) <= error)))
        smoothing = sizes[-SMOOTHING_TERMS] if len(sizes) >= SMOOTHING_TERMS else 0.0
        perturbation, std = Perturbation.of_relative_covariance(cov_error).plus(error), float(weighted.terms.std)
        found = Uncertainty(perturbation, padded, padded * centres, centres, 0.0, lost, 0.0, smoothing, std)
        return cls(weighted, found, UNDERFLOW * lost)

    def surrogates(self) -> Iterator[Surrogate]:
        yield self._surrogate

    def stored(self) -> dict[str, Values]:
        """The terms and their error bound, under the names that pickles keep for good."""
        found, bound = self._uncertainty, None
        if found is not None:
            bound = {name: getattr(found, field) for name, field in _OF_THE_FORM.items()}
            bound |= {name: getattr(found.perturbation, field) for name, field in _OF_THE_PERTURBATION.items()}
        return {"terms": self.weighted.stored(), "error_bound": bound, "margin": self._surrogate.margin}

    @classmethod
    def restored(
        cls,
        terms: dict[str, Values],
        margin: float,
        error_bound: dict[str, Values] | None = None,
        uncertainty: dict[str, Values] | None = None,
    ) -> "ComputedForm":
        """Rebuild the form from `stored`. Older pickles of a batch hold `uncertainty` in place of `error_bound`."""
        if uncertainty is not None:
            fields = uncertainty | uncertainty["perturbation"]
            error_bound = {name: fields[field] for name, field in (_OF_THE_FORM | _OF_THE_PERTURBATION).items()}
        found = None
        if error_bound is not None:
            perturbation = Perturbation(**{field: error_bound[name] for name, field in _OF_THE_PERTURBATION.items()})
            found = Uncertainty(perturbation, **{field: error_bound[name] for name, field in _OF_THE_FORM.items()})
        return cls(WeightedForm(**terms), found, margin)
