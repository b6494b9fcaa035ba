"""Families whose derivatives follow from matrix identities, at any dimension."""

from collections.abc import Iterable

import numpy as np

from qfsym.forms.matrix.arguments import square_matrix, symmetric_part
from qfsym.forms.matrix.normal import Normal
from qfsym.forms.matrix.semidefinite import Semidefinite
from qfsym.foundation.blocks import in_blocks
from qfsym.foundation.containers import Alignment, entries
from qfsym.foundation.inputs import finite_scalar
from qfsym.foundation.isolation import isolated
from qfsym.foundation.types import FloatArray, RealLike, RealsLike
from qfsym.sas import newton
from qfsym.sas.family import Family

_BLOCK_ELEMENTS = 1 << 20  # keeps each array of a block to about 8 MB


def _invert(precisions: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Log determinants and inverses, with NaN where a matrix is not positive definite."""
    factors = newton.cholesky(precisions)
    # Forward substitution on the whole stack, which for small matrices is far quicker than LAPACK on each.
    roots = np.zeros_like(factors)
    for j, unit in enumerate(np.eye(factors.shape[-1])):
        roots[:, j] = (unit - (factors[:, j, None, :j] @ roots[:, :j])[:, 0]) / factors[:, j, j, None]
    return newton.log_determinant(factors), roots.mT @ roots


@isolated
class MultivariateGamma(Family):
    r"""Half the diagonal of a Wishart matrix.

    Its cumulant generating function is :math:`K(\theta) = -\frac{n}{2} \log \det(I - R \, \mathrm{diag}\, \theta)`.

    Parameters
    ----------
    n : number
        The degrees of freedom. Each coordinate is a gamma variable with the shape n / 2.
    corr : array_like
        The correlation matrix R.

    See Also
    --------
    Family, probability

    Examples
    --------
    >>> qfsym.sas.MultivariateGamma(6, np.eye(3)).gradient([0, 0, 0])
    array([3., 3., 3.])
    """

    def __init__(self, n: RealLike, corr: RealsLike) -> None:
        self._arguments = (n, corr)
        self._shape = float(finite_scalar(n, "n")) / 2
        if self._shape <= 0:
            raise ValueError(f"n must be positive, not {n}")
        matrix = square_matrix(corr, "corr")
        self._dimension = matrix.shape[0]
        if not np.allclose(np.diag(matrix.floats), 1, rtol=0, atol=1e-6):
            raise ValueError("corr must be a correlation matrix, with ones on its diagonal")
        self._factor = Semidefinite(matrix, "corr").factor
        self._check()

    def _derivatives(self, theta: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        factor = self._factor
        logs, inverses = _invert(np.eye(factor.shape[1]) - (factor.T * theta[:, None, :]) @ factor)
        tilted = factor @ inverses @ factor.T  # the scale matrix under the tilt
        return (-self._shape * logs, self._shape * np.diagonal(tilted, axis1=1, axis2=2), self._shape * tilted**2)


@isolated
class JointQuadForms(Family):
    """Several quadratic forms in one normal vector.

    Under a tilt that vector is normal again, so the derivatives are means and covariances of quadratic forms.

    Parameters
    ----------
    matrices : list of array_like
        The matrix of each form.
    mean, cov : array_like, optional
        As in `QuadForm.from_matrix`.

    See Also
    --------
    Family, probability

    References
    ----------
    A. M. Mathai and S. B. Provost (1992). Quadratic Forms in Random Variables. Marcel Dekker.

    Examples
    --------
    >>> qfsym.sas.JointQuadForms([np.eye(2), np.diag([1, -1])]).hessian([0, 0])
    array([[4., 0.],
           [0., 4.]])
    """

    def __init__(self, matrices: Iterable[object], mean: RealsLike | None = None, cov: RealsLike | None = None) -> None:
        matrices = list(entries(matrices))
        if not matrices:
            raise ValueError("matrices must hold at least one matrix")
        size = square_matrix(matrices[0], "matrices[0]").shape[0]
        alignment = Alignment()
        parsed = [square_matrix(matrix, f"matrices[{i}]", size, alignment) for i, matrix in enumerate(matrices)]
        forms, normal = [symmetric_part(matrix.floats) for matrix in parsed], Normal(size, mean, cov, alignment)
        self._arguments = ([matrix.stored() for matrix in parsed], *normal.stored().values())
        centre = normal.mean.floats
        self._dimension = len(forms)
        self._matrices = np.array([normal.whiten(form) for form in forms])
        self._slopes = np.array([normal.project(form @ centre) for form in forms])
        self._constants = np.array([centre @ form @ centre for form in forms])
        self._check()

    def _derivatives(self, theta: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        return in_blocks(self._block, _BLOCK_ELEMENTS / (1 + self._matrices.size), theta)

    def _block(self, theta: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        size = self._matrices.shape[-1]
        logs, cov = _invert(np.eye(size) - 2 * np.tensordot(theta, self._matrices, 1))
        slope = theta @ self._slopes
        mean = 2 * np.vecdot(cov, slope[:, None, :])
        products = cov[:, None] @ self._matrices
        pushed = np.tensordot(mean, self._matrices, (1, 2)) + self._slopes
        value = -logs / 2 + np.vecdot(slope, mean) + theta @ self._constants
        gradient = (
            np.trace(products, axis1=2, axis2=3) + np.vecdot(pushed + self._slopes, mean[:, None]) + self._constants
        )
        flat = (len(theta), self._dimension, size * size)
        traces = products.reshape(flat) @ products.mT.reshape(flat).mT
        return value, gradient, 2 * traces + 4 * pushed @ cov @ pushed.mT
