"""Skovgaard's double saddlepoint approximation to a conditional tail, (A5) of docs/theory/simulation.md."""

from __future__ import annotations

import numpy as np
from scipy import special

from qfsym.cgf.arithmetic import DOUBLE
from qfsym.foundation.errors import ConvergenceError, warn
from qfsym.foundation.inputs import Numbers
from qfsym.foundation.isolation import isolated
from qfsym.foundation.types import Doubles, FloatArray, RealsLike
from qfsym.generated import numpy_kernels as kernels
from qfsym.sas import newton
from qfsym.sas.conditional import Conditional, Given
from qfsym.sas.family import Family

# Near the mean, 1/v - 1/w loses its digits.
# So within _NEAR standard deviations of the mean we interpolate, from the values at _NODES times that distance.
_NEAR = 0.03
_NODES = np.array([-4.0, -3, -2, -1, 1, 2, 3, 4])


def _deviate_and_correction(conditional: Conditional, u: FloatArray) -> tuple[FloatArray, FloatArray]:
    state, status = conditional.at_means(u[:, None], 2000, 1e-14)
    if (status == newton.FAILED).any():
        raise ConvergenceError(f"no saddlepoint was found for u = {u[status == newton.FAILED][0]}")
    fixed, tilt = conditional.fixed, state.theta[:, conditional.free[0]]
    determinants = [
        newton.log_determinant(newton.cholesky(h)) for h in (state.hessian, conditional.mode.block(fixed, fixed))
    ]
    w = np.sign(tilt) * np.sqrt(2 * (conditional.height - state.exponent()))
    v = tilt * np.exp((determinants[0] - determinants[1]) / 2)
    beyond = status == newton.NO_WEIGHT
    return np.where(beyond, np.sign(u - conditional.centre) * np.inf, w), np.where(
        beyond, 0, kernels.tail_corrections(v, w, 0, 0)[0]
    )


@isolated
def skovgaard(family: Family, u: RealsLike, given: Given | None = None) -> Doubles:
    """Skovgaard's approximation to a conditional upper tail, without simulation.

    With nothing given, this is Lugannani and Rice's formula.

    Parameters
    ----------
    family : Family
        The joint distribution.
    u : number or array_like
        Points of the one free coordinate.
    given : dict, optional
        The values of all other coordinates, by their indices.

    See Also
    --------
    probability

    Notes
    -----
    It is equation (A5) of :doc:`/docs/theory/simulation`.

    References
    ----------
    I. M. Skovgaard (1987). Journal of Applied Probability 24, 875-887.

    Examples
    --------
    >>> family = qfsym.sas.MultivariateGamma(20, [[1, 0.6], [0.6, 1]])
    >>> print(f"{qfsym.sas.skovgaard(family, 13.16, {1: 13}):.3f}")
    0.240
    """
    conditional = Conditional(family, given)
    if len(conditional.free) != 1:
        raise ValueError(f"given must leave one coordinate free, not {len(conditional.free)}; for more use probability")
    points = Numbers.of(u, "u").floats
    flat = points.ravel()
    unit = _NEAR * np.sqrt(conditional.covariance(conditional.mode).item())
    position = (flat - conditional.centre) / unit
    near, far = abs(position) < 1, np.isfinite(flat) & (abs(position) >= 1)
    w, correction = flat.copy(), np.zeros(len(flat))
    with np.errstate(all="ignore"):
        w[far], correction[far] = _deviate_and_correction(conditional, flat[far])
        if near.any():
            for values, known in zip(
                (w, correction), _deviate_and_correction(conditional, conditional.centre + unit * _NODES), strict=True
            ):
                values[near] = np.polynomial.Polynomial.fit(_NODES, known, len(_NODES) - 1)(position[near])
        density = np.exp(kernels.daniels_log_density(-w * w / 2, 1))
        tail = np.where(w > 0, density * (DOUBLE.mills_ratio(w) + correction), special.ndtr(-w) + density * correction)
    if ((tail < 0) | (tail > 1)).any():
        warn("Skovgaard's approximation is outside [0, 1] here; use probability")
    return tail.reshape(points.shape)[()]
