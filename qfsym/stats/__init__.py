"""Hypothesis tests whose null distributions the rest of the package computes."""

from qfsym.stats.anova import equal_means, equal_variances
from qfsym.stats.autocorrelation import durbin_watson
from qfsym.stats.gamma import GammaSummary, gamma_equal_scales, gamma_equal_shapes, gamma_exponentiality
from qfsym.stats.results import LikelihoodRatioResult, ScanResult, SkatResult, TestResult
from qfsym.stats.smoothing import local_linear_smoother, no_effect, no_effect_power
from qfsym.stats.variant_sets import skat, skat_scan

__all__ = [
    "GammaSummary",
    "LikelihoodRatioResult",
    "ScanResult",
    "SkatResult",
    "TestResult",
    "durbin_watson",
    "equal_means",
    "equal_variances",
    "gamma_equal_scales",
    "gamma_equal_shapes",
    "gamma_exponentiality",
    "local_linear_smoother",
    "no_effect",
    "no_effect_power",
    "skat",
    "skat_scan",
]
