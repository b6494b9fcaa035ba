"""Other tools' functions, with their argument order, default tail and result fields.

Those that compute an exact probability use qfsym's exact method, so their own tolerances have no effect.
"""

from qfsym.compat.compquadform import davies, farebrother, imhof, liu
from qfsym.compat.momentchi2 import hbe, lpb4, sw, wf
from qfsym.compat.survey import pchisqsum, pFsum

__all__ = ["davies", "farebrother", "hbe", "imhof", "liu", "lpb4", "pFsum", "pchisqsum", "sw", "wf"]
