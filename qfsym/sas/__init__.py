"""Simulation-assisted saddlepoint: P(U in C | V = v) from the joint CGF of (U, V)."""

from qfsym.sas.estimate import Estimate
from qfsym.sas.family import Family
from qfsym.sas.integrate import expectation, probability
from qfsym.sas.ready import JointQuadForms, MultivariateGamma
from qfsym.sas.tail import skovgaard

__all__ = ["Estimate", "Family", "JointQuadForms", "MultivariateGamma", "expectation", "probability", "skovgaard"]
