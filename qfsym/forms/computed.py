"""Forms of which only the computed weights are kept, with what round-off may have done to them."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from qfsym.forms.base import Form, Surrogate
from qfsym.forms.matrix.perturbation import Perturbation
from qfsym.forms.matrix.reduction import SMOOTHING_TERMS, UNDERFLOW, Uncertainty
from qfsym.forms.weighted import WeightedForm
from qfsym.foundation.types import FloatArray, Values


class ComputedForm(Form):
    """Without an `uncertainty`, the weights are right to their last digit."""

    def __init__(self, weighted: WeightedForm, uncertainty: Uncertainty | None, margin: float = 0.0) -> None:
        error, cgf_error = (uncertainty.error, uncertainty.cgf_error) if uncertainty else (None, None)
        self._surrogate, self._uncertainty = Surrogate(weighted, error, margin, cgf_error=cgf_error), uncertainty

    @classmethod
    def of_eigenvalues(cls, weights: FloatArray, error: FloatArray | float, size: int | None = None) -> "ComputedForm":
        """Of a central form whose matrix is off by `error`, the epsilon_M of (M4). The rest of `size` were dropped."""
        weighted, dropped = WeightedForm(weights), (size or len(weights)) - len(weights)
        padded, sizes = np.pad(weights, (0, dropped)), np.sort(abs(weights))
        # Weights that were dropped, or whose sign is not sure, may reach beyond an end of the support.
        lost = float(np.max(error) * dropped + np.sum(error * (abs(weights) <= error)))
        smoothing = sizes[-SMOOTHING_TERMS] if len(sizes) >= SMOOTHING_TERMS else 0.0
        zeros, std = 0 * padded, float(weighted.terms.std)
        found = Uncertainty(Perturbation(error), padded, zeros, zeros, 0.0, lost, 0.0, smoothing, std)
        return cls(weighted, found, UNDERFLOW * lost)

    def surrogates(self) -> Iterator[Surrogate]:
        yield self._surrogate

    def stored(self) -> dict[str, Values]:
        uncertainty = self._uncertainty and asdict(self._uncertainty)
        return {"terms": self.weighted.stored(), "uncertainty": uncertainty, "margin": self._surrogate.margin}

    @classmethod
    def restored(cls, terms: dict[str, Values], uncertainty: dict[str, Values] | None, margin: float) -> "ComputedForm":
        fields = uncertainty and uncertainty | {"perturbation": Perturbation(**uncertainty["perturbation"])}
        return cls(WeightedForm(**terms), Uncertainty(**fields) if fields else None, margin)
