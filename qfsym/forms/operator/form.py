"""A form whose weights are an estimate."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from qfsym.cgf.parameters import Parameters
from qfsym.cgf.terms import Terms
from qfsym.forms.base import Form, Places, Surrogate
from qfsym.forms.operator.estimate import Estimate
from qfsym.forms.operator.products import Operator
from qfsym.forms.operator.refinement import estimate
from qfsym.forms.weighted import WeightedForm
from qfsym.foundation.errors import ConvergenceError, NotApplicableError, warn
from qfsym.foundation.fallback import LOOSE, Tolerance
from qfsym.foundation.inputs import finite_scalar
from qfsym.foundation.types import Doubles, FloatArray, Values

_SADDLE_FACTOR = 4  # the error at the saddlepoint alone is taken to be within this factor of the integrated one


class OperatorForm(Form):
    is_estimate = True

    def __init__(self, found: Estimate, rtol: float, source: str, has_traces: bool) -> None:
        self.estimate, self.rtol, self._source, self._has_traces = found, rtol, source, has_traces
        self._weighted = WeightedForm(*found.terms)

    @classmethod
    def of(cls, operator: Operator, rtol: object, rng: np.random.Generator) -> "OperatorForm":
        tolerance = float(finite_scalar(rtol, "rtol"))
        if not tolerance > 0:
            raise ValueError(f"rtol must be positive, not {tolerance}")
        found, error, traces = estimate(operator, tolerance, rng)
        form = cls(found, tolerance, operator.source, None not in traces)
        if error > tolerance:
            warn(f"the standard error of a log tail is up to {error:.1e}, not rtol={tolerance:g}; {form._advice()}")
        return form

    def _advice(self) -> str:
        traces = "" if self._has_traces else "pass traces=(tr A, tr A^2), "
        return f"{traces}raise rtol, or give all the eigenvalues to QuadForm"

    def stored(self) -> dict[str, Values]:
        fields = {field.name: getattr(self.estimate, field.name) for field in dataclasses.fields(Estimate)}
        return {"found": fields, "rtol": self.rtol, "source": self._source, "has_traces": self._has_traces}

    def source(self) -> str:
        counts = f"{len(self.estimate.eigenvalues)} eigenvalues and {len(self.estimate.sampling)} probes"
        return f"QuadForm.{self._source[:-1]}, an estimate from {counts}, rtol={self.rtol:g})"

    def standard_error(self, terms: Terms, x: FloatArray, integrate: bool = True) -> FloatArray:
        """The standard error of the log tail at each x, on its side of the mean."""
        return np.hypot(*self.estimate.errors(terms, x, integrate))

    @property
    def tolerance(self) -> Tolerance:
        return Tolerance(LOOSE.relative, self.rtol)

    def _error(self, at: Places) -> Doubles:
        x = np.atleast_1d(at.offsets)
        errors = self.standard_error(at.terms, x, integrate=False)
        if (doubtful := (errors * _SADDLE_FACTOR > at.allowed) & (errors < _SADDLE_FACTOR * at.allowed)).any():
            errors[doubtful] = self.standard_error(at.terms, x[doubtful])
        return errors.reshape(np.shape(at.offsets))[()]

    def surrogates(self) -> Iterator[Surrogate]:
        yield Surrogate(self._weighted, self._error)

    def check_affordable(self) -> None:
        raise ConvergenceError(
            f"the estimate of the operator does not resolve it to rtol={self.rtol:g}, as logsf_stderr and "
            f"logcdf_stderr show; {self._advice()}"
        )

    def parameters(self, digits: int) -> Parameters:
        raise NotApplicableError(
            "the weights of an operator are an estimate, so there are no further digits to give; "
            "for dps= use QuadForm.from_matrix, or give the eigenvalues to QuadForm"
        )
