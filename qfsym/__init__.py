"""The distribution of quadratic forms in normal variables, at any tail depth and any precision.

Public are the names in `__all__`, here and in `compat`, `sas`, `stats` and `symbolic`.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from qfsym.auditing.result import Audit
from qfsym.auditing.run import audit
from qfsym.auditing.tabulate import table
from qfsym.comparison.atlas import Atlas
from qfsym.comparison.result import Comparison
from qfsym.comparison.run import compare
from qfsym.comparison.search import worst_case
from qfsym.comparison.survey import atlas
from qfsym.distributions.batch import QuadFormBatch
from qfsym.distributions.products import mixed_moment
from qfsym.distributions.quadform import QuadForm
from qfsym.distributions.ratio import Ratio
from qfsym.distributions.released import keep_pickled_paths_importable
from qfsym.foundation.engines import use_engine
from qfsym.foundation.errors import AccuracyWarning, ConvergenceError, NotApplicableError
from qfsym.foundation.precise_number import PreciseNumber
from qfsym.foundation.table import Table

if TYPE_CHECKING:
    from qfsym import compat, sas, stats, symbolic

keep_pickled_paths_importable()

__version__ = "0.1.0"
__all__ = [
    "AccuracyWarning",
    "Atlas",
    "Audit",
    "Comparison",
    "ConvergenceError",
    "NotApplicableError",
    "PreciseNumber",
    "QuadForm",
    "QuadFormBatch",
    "Ratio",
    "Table",
    "atlas",
    "audit",
    "compare",
    "compat",
    "mixed_moment",
    "sas",
    "stats",
    "symbolic",
    "table",
    "use_engine",
    "worst_case",
]


def __getattr__(name: str) -> ModuleType:
    # The subpackages load on first use, because SymPy is slow to import.
    if name in __all__:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
