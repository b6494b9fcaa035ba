"""A joint distribution known by its cumulant generating function."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from qfsym.foundation.errors import ConvergenceError
from qfsym.foundation.inputs import Numbers
from qfsym.foundation.isolation import isolated
from qfsym.foundation.types import Array, Doubles, FloatArray, RealsLike, Values
from qfsym.sas import newton
from qfsym.sas.domain import columns, reachable
from qfsym.sas.newton import State

if TYPE_CHECKING:
    import sympy

Parameterization: TypeAlias = (
    str | Sequence[Values] | Callable[[Array], tuple[Array, Array]]
)  # a name, or (symbols, expressions)


@isolated
class Family:
    r"""The vector :math:`T` with a given :math:`K(\theta) = \log E e^{\theta \cdot T}`.

    The methods take points with their coordinates on the last axis.

    Parameters
    ----------
    cgf : sympy.Expr
        Finite around 0. A constant in it is ignored.
    theta : list of sympy.Symbol
        Its variables.
    domain : list of inequalities, optional
        Where it holds. By default, the connected region around 0 in which it is real and convex.

    See Also
    --------
    MultivariateGamma, JointQuadForms, probability

    References
    ----------
    H. E. Daniels (1954). Annals of Mathematical Statistics 25, 631-650.

    Examples
    --------
    >>> import sympy as sp
    >>> t = sp.Symbol("t")
    >>> qfsym.sas.Family(-3 * sp.log(1 - t), [t]).saddlepoint(6).round(9)
    array([0.5])
    """

    def __init__(
        self, cgf: sympy.Expr, theta: sympy.Symbol | Iterable[sympy.Symbol], domain: Iterable[object] | None = None
    ) -> None:
        from qfsym.symbolic import families  # the ready families do without SymPy

        symbols = families.checked_symbols(theta, "theta")
        self._arguments: tuple[object, ...] = (cgf, symbols, domain)
        self._dimension = len(symbols)
        self._function, self._places = families.compile_cgf(cgf, symbols)
        self._margins = families.compile_domain(domain, symbols)
        self._barriers = families.compile_barriers(cgf, symbols)
        self._check()

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), self._arguments

    @property
    def dimension(self) -> int:
        """The number of coordinates of T.

        Examples
        --------
        >>> family = qfsym.sas.MultivariateGamma(20, [[1, 0.6], [0.6, 1]])
        >>> family.dimension
        2
        """
        return self._dimension

    def _derivatives(self, theta: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """K, its gradient and its Hessian for rows of theta. K is NaN outside the domain."""
        table, size = columns(self._function, theta), self._dimension
        hessian = np.zeros((len(theta), size, size))
        if self._places:
            first, second = np.array(self._places).T
            hessian[:, first, second] = hessian[:, second, first] = table[:, 1 + size :]
        inside = (columns(self._margins, theta) > 0).all(1) & reachable(theta, *self._barriers)
        inside &= np.isfinite(newton.cholesky(hessian)).all((1, 2))
        return np.where(inside, table[:, 0], np.nan), table[:, 1 : 1 + size], hessian

    @cached_property
    def _constant(self) -> float:
        with np.errstate(all="ignore"):
            return float(self._derivatives(np.zeros((1, self._dimension)))[0][0])

    def _state(self, theta: FloatArray) -> State:
        with np.errstate(all="ignore"):
            value, gradient, hessian = self._derivatives(theta)
            finite = np.isfinite(value + gradient.sum(1) + hessian.sum((1, 2)))
        return State(theta, np.where(finite, value - self._constant, np.nan), gradient, hessian)

    def _origin(self) -> State:
        return self._state(np.zeros((1, self._dimension)))

    def _check(self) -> None:
        origin = self._origin()
        hessian = origin.hessian[0]
        if np.isfinite(hessian).all() and np.isfinite(origin.gradient).all():
            scales = np.sqrt(abs(np.diag(hessian)))
            if not scales.all() or np.linalg.eigvalsh(hessian / scales / scales[:, None])[0] < 1e-13:
                raise ValueError(
                    "the CGF's Hessian at 0, the covariance of T, is not positive definite: the CGF is "
                    "not convex, or a coordinate is constant or a linear function of the others"
                )
        if np.isnan(origin.value[0]):
            raise ValueError("cgf must be finite around theta = 0, and 0 must be inside the domain")

    def _rows(self, values: RealsLike, name: str) -> tuple[FloatArray, tuple[int, ...]]:
        points = Numbers.of(values, name).finite(name).floats
        if self._dimension == 1 and (points.ndim < 2 or points.shape[-1] != 1):
            points = points[..., None]
        if points.shape[-1:] != (self._dimension,):
            raise ValueError(
                f"{name} must have {self._dimension} coordinates on its last axis, not shape {points.shape}"
            )
        return points.reshape(-1, self._dimension), points.shape[:-1]

    def _part(self, theta: RealsLike, name: str) -> Values:
        rows, shape = self._rows(theta, "theta")
        state = self._state(rows)
        values = getattr(state, name)
        values[np.isnan(state.value)] = np.inf if name == "value" else np.nan
        return values.reshape(shape + values.shape[1:])[()]

    def cgf(self, theta: RealsLike) -> Doubles:
        r""":math:`K(\theta)`, which is infinite outside the domain.

        Examples
        --------
        >>> family = qfsym.sas.MultivariateGamma(20, [[1, 0.6], [0.6, 1]])
        >>> family.cgf([[0.5, 0], [2, 0]]).round(4)
        array([6.9315,    inf])
        """
        return self._part(theta, "value")

    def gradient(self, theta: RealsLike) -> Array:
        r""":math:`K'(\theta)`, the mean of T under the tilt :math:`\theta`.

        Examples
        --------
        >>> family = qfsym.sas.MultivariateGamma(20, [[1, 0.6], [0.6, 1]])
        >>> family.gradient([0, 0])
        array([10., 10.])
        """
        return self._part(theta, "gradient")

    def hessian(self, theta: RealsLike) -> Array:
        r""":math:`K''(\theta)`, the covariance of T under that tilt.

        Examples
        --------
        >>> family = qfsym.sas.MultivariateGamma(20, [[1, 0.6], [0.6, 1]])
        >>> family.hessian([0, 0])
        array([[10. ,  3.6],
               [ 3.6, 10. ]])
        """
        return self._part(theta, "hessian")

    def _solve(self, t: Array, floor: float) -> tuple[State, Array]:
        state = self._origin().repeated(len(t))
        with np.errstate(all="ignore"):
            status = newton.solve(self._state, state, np.arange(self._dimension), t, floor, 1e-12)
        if (status == newton.FAILED).any():
            raise ConvergenceError(f"no saddlepoint was found for t = {t[status == newton.FAILED][0].tolist()}")
        return state, status == newton.SOLVED

    def saddlepoint(self, t: RealsLike) -> FloatArray:
        r"""The :math:`\theta` with :math:`K'(\theta) = t`, or NaN outside the support.

        Examples
        --------
        >>> family = qfsym.sas.MultivariateGamma(20, [[1, 0.6], [0.6, 1]])
        >>> family.gradient(family.saddlepoint([12, 9])).round(9)
        array([12.,  9.])
        """
        rows, shape = self._rows(t, "t")
        state, solved = self._solve(rows, -1e9)
        return np.where(solved[:, None], state.theta, np.nan).reshape(*shape, -1)

    def _log_pstar(self, state: State, theta: RealsLike | None, power: int) -> FloatArray:
        """The log saddlepoint density: of T if the Hessian's `power` is -1, and of the estimate of theta if it is 1."""
        with np.errstate(all="ignore"):
            determinant = newton.log_determinant(newton.cholesky(state.hessian))
            value = state.exponent() + (power * determinant - self._dimension * np.log(2 * np.pi)) / 2
        if theta is not None:
            tilt = self._state(self._rows(theta, "theta")[0])
            if tilt.value.shape != (1,) or np.isnan(tilt.value[0]):
                raise ValueError("theta must be one point inside the domain")
            value = value + state.gradient @ tilt.theta[0] - tilt.value[0]
        return np.where(np.isnan(state.value), -np.inf, value)

    def logdensity(self, t: RealsLike, theta: RealsLike | None = None) -> Doubles:
        """The logarithm of `density`.

        Examples
        --------
        >>> family = qfsym.sas.MultivariateGamma(20, [[1, 0.6], [0.6, 1]])
        >>> family.logdensity([[10, 10], [-1, 10]]).round(4)
        array([-4.0711,    -inf])
        """
        rows, shape = self._rows(t, "t")
        state, solved = self._solve(rows, -1e9)
        return np.where(solved, self._log_pstar(state, theta, -1), -np.inf).reshape(shape)[()]

    def density(self, t: RealsLike, theta: RealsLike | None = None) -> Doubles:
        """Daniels's saddlepoint density of T at `t`, not normalised, under the tilt `theta` if that is given.

        Examples
        --------
        >>> family = qfsym.sas.MultivariateGamma(20, [[1, 0.6], [0.6, 1]])
        >>> family.density([[10, 10]]).round(5)
        array([0.01706])
        """
        return np.exp(self.logdensity(t, theta))

    def pstar(
        self, estimate: RealsLike, theta: RealsLike | None = None, parameterization: Parameterization | None = None
    ) -> Doubles:
        """Barndorff-Nielsen's p* density of the estimate of theta, when the truth is `theta` or 0.

        With ``parameterization=(eta, expressions)``, where the expressions give theta in the symbols eta, it is the
        density of the estimate of eta.

        Examples
        --------
        >>> family = qfsym.sas.MultivariateGamma(20, [[1, 0.6], [0.6, 1]])
        >>> family.pstar([[0, 0]]).round(4)
        array([1.4848])
        """
        rows, shape = self._rows(estimate, "estimate")
        log_jacobian: float | Array = 0.0
        if parameterization is not None:
            rows, jacobians = SymbolicMap(parameterization, self._dimension)(rows)
            log_jacobian = np.linalg.slogdet(jacobians)[1]
        return np.exp(self._log_pstar(self._state(rows), theta, 1) + log_jacobian).reshape(shape)[()]


class SymbolicMap:
    """Maps eta to theta and its Jacobian, from a user's pair (symbols, expressions)."""

    def __init__(self, parameterization: Parameterization, size: int) -> None:
        from qfsym.symbolic import families

        if not isinstance(parameterization, tuple | list) or len(parameterization) != 2:
            raise TypeError("parameterization must be a name, or a pair (symbols, expressions for theta)")
        eta, expressions = parameterization
        eta = families.checked_symbols(eta, "parameterization's first part")
        expressions = list(expressions) if hasattr(expressions, "__len__") else [expressions]
        if not len(eta) == len(expressions) == size:
            raise ValueError(f"parameterization needs {size} symbols and expressions, one for each free coordinate")
        self._function, self._size = families.compile_map(expressions, eta), size

    def __call__(self, eta: Array) -> tuple[FloatArray, FloatArray]:
        with np.errstate(all="ignore"):
            table = columns(self._function, eta)
        return table[:, : self._size], table[:, self._size :].reshape(-1, self._size, self._size)


class LinearImage(Family):
    """The family of matrix @ T."""

    def __init__(self, family: Family, matrix: FloatArray) -> None:
        self._arguments = (family, matrix)
        self._family, self._matrix, self._dimension = family, matrix, len(matrix)

    def _derivatives(self, theta: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        value, gradient, hessian = self._family._derivatives(theta @ self._matrix)
        return value, gradient @ self._matrix.T, self._matrix @ hessian @ self._matrix.T
