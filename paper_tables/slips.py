"""Computations as the papers seem to have made them. None of them uses qfsym's methods."""

from collections.abc import Sequence

import numpy as np
from scipy import integrate, special, stats

from paper_tables.independent import Form
from qfsym.foundation.types import FloatArray

_NODES = 60  # of Gauss's rule, on each side of a threshold


def stopped_series_sf(form: Form, x: float, remainder: float) -> float:
    """Liu, Tang and Zhang's equation 9 with the smallest weight as beta, stopped when so little probability is left."""
    w, df, nc = form
    ratios, c, g = 1 - w.min() / w, [np.exp(df @ np.log(w.min() / w) / 2 - nc.sum() / 2)], []
    total = c[0]
    while 1 - total > remainder:
        k = len(c)
        g.append((df @ ratios**k + k * nc @ (ratios ** (k - 1) * (1 - ratios))) / 2)
        c.append(np.dot(g[::-1], c) / k)
        total += c[-1]
    return float(stats.chi2.sf(x / w.min(), df.sum() + 2 * np.arange(len(c))) @ c)


def pearson_mean_by_3_3(weights: Sequence[float]) -> float:
    """Of Mohsenipour and Provost's (3.3) as it is printed, for a central form."""
    first, second, third = (sum(w**k for w in weights) for k in (1, 2, 3))
    df = second**3 / third**2
    return third / second * df - second**3 / third**2 + first


def mass_of_3_11(alpha: float, beta: float, gamma: float) -> float:
    def density(x: float) -> float:
        return gamma / (beta**alpha * special.gamma(alpha)) * x ** (alpha * gamma - 1) * np.exp(-((x / beta) ** gamma))

    return integrate.quad(density, 0, np.inf)[0]


def ratios_of_3_7(nu1: float = 3.4, nu2: float = 2.9, c1: float = 2, c2: float = 1, y: float = 3) -> list[float]:
    """Their (3.7) over the true convolution: with its printed exponent, its printed bracket, or neither."""
    a, b, s, z = nu1 / 2, nu2 / 2, (nu1 + nu2) / 2, (c1 + c2) * y / (2 * c1 * c2)
    front = c1**-a * c2**-b * (c1 * c2 / (c1 + c2)) ** s / (y * special.gamma([a, 1 - a, b]).prod())
    first = 2**-s * special.gamma(b) * special.gamma(1 - s) * special.hyp1f1(b, s, z) * (2 * z) ** s
    second = z * special.gamma(1 - a) * special.gamma(s - 1) * special.hyp1f1(1 - a, 2 - s, z)
    decay = np.exp(-y / (2 * c1))
    true = integrate.quad(lambda u: stats.chi2.pdf(y + u, nu1, scale=c1) * stats.chi2.pdf(u, nu2, scale=c2), 0, np.inf)
    readings = front / decay * (first + second), front * decay * first + second, front * decay * (first + second)
    return [float(reading / true[0]) for reading in readings]


def with_65_for_56(samples: list[FloatArray]) -> list[FloatArray]:
    """The aircraft data, with two digits of the fourth aircraft's third interval exchanged."""
    altered = [sample.copy() for sample in samples]
    assert altered[3][2] == 56
    altered[3][2] = 65
    return altered


def orthant_with_the_whole_jacobian(n: float, rho: float, free: int, given: Sequence[float], threshold: float) -> float:
    """The saddlepoint probability by quadrature, with equation 23's Jacobian for the given coordinates too."""
    size = free + len(given)
    precision = np.linalg.inv((1 - rho) * np.eye(size) + rho)  # its diagonal is the paper's 1 / (1 - rho) - q
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    pieces = [(threshold / 6, threshold), (threshold, 3 * threshold)]
    points = np.concatenate([low + (high - low) * (nodes + 1) / 2 for low, high in pieces])
    masses = np.concatenate([(high - low) / 2 * weights for low, high in pieces])
    u, mass = (np.stack(np.meshgrid(*[values] * free), -1).reshape(-1, free) for values in (points, masses))
    t = np.column_stack([u, np.tile(given, (len(u), 1))])

    theta = np.zeros_like(t)
    for _ in range(200):  # Newton's method, damped so that it stays in the CGF's domain
        tilted = np.linalg.inv(precision - theta[..., None] * np.eye(size))
        miss, hessian = t - n / 2 * np.diagonal(tilted, axis1=1, axis2=2), n / 2 * tilted**2
        step = np.linalg.solve(hessian, miss[..., None])[..., 0]
        decrement = np.sqrt(np.vecdot(step, miss) / (n / 2))
        theta += step / (1 + decrement[:, None])
        if decrement.max() < 1e-10:
            break
    log_density = n / 2 * np.linalg.slogdet(tilted)[1] - np.vecdot(theta, t) - np.linalg.slogdet(hessian)[1] / 2
    terms = (
        mass.prod(axis=1) * np.exp(log_density - log_density.max()) * (precision[0, 0] - theta[:, free:]).prod(axis=1)
    )
    return float(terms[(u > threshold).all(axis=1)].sum() / terms.sum())
