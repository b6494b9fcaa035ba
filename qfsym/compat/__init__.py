"""Other tools' functions, with their argument order, default tail and result fields.

The exact ones answer by the exact method, which meets any tolerance they are given.
"""

from qfsym.compat.compquadform import davies, farebrother, imhof, liu
from qfsym.compat.momentchi2 import hbe, lpb4, sw, wf
from qfsym.compat.survey import pchisqsum, pFsum

__all__ = ["davies", "farebrother", "hbe", "imhof", "liu", "lpb4", "pFsum", "pchisqsum", "sw", "wf"]
