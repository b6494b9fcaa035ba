"""The old paths of modules that have moved. Pickles of version 1 name them, so they must stay importable."""

import sys
from types import ModuleType

from qfsym.distributions import batch, quadform, ratio
from qfsym.foundation import errors, precise_number

_MOVED: dict[str, ModuleType] = {
    "qfsym.batch": batch,
    "qfsym.batch.distribution": batch,
    "qfsym.errors": errors,
    "qfsym.precision": precise_number,
    "qfsym.quadform": quadform,
    "qfsym.ratio": ratio,
    "qfsym.ratio.distribution": ratio,
}


def keep_pickled_paths_importable() -> None:
    sys.modules.update(_MOVED)
