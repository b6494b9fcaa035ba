"""Plain decimal numbers to doubles, by the quickest reader that is installed. Each rounds correctly."""

import functools
import importlib.util

import numpy as np

from qfsym.foundation.errors import import_extra
from qfsym.foundation.types import FloatArray, IntArray

_WORTH_ARROW = 100_000  # characters: a small table is read before pyarrow is imported


@functools.cache
def _has_arrow() -> bool:
    return importlib.util.find_spec("pyarrow") is not None


def doubles_of(text: bytes, spaces: IntArray) -> FloatArray:
    """The doubles in a text of numbers, with single spaces at these positions. Anything else raises ValueError."""
    if len(text) < _WORTH_ARROW or not _has_arrow():
        return np.loadtxt([text.decode()], delimiter=" ", ndmin=1, comments=None)
    arrow = import_extra("pyarrow", "fast")
    # Arrow reads the text where it lies, as strings of which every second one, a space, is marked as missing.
    bounds = np.concatenate([[0], np.stack([spaces, spaces + 1], axis=1).ravel(), [len(text)]], dtype=np.int64)
    count = len(bounds) - 1
    present = bytes([0b01010101]) * (count // 8 + 1)
    strings = arrow.LargeStringArray.from_buffers(count, *map(arrow.py_buffer, (bounds, text, present)))
    return np.frombuffer(strings.cast(arrow.float64()).buffers()[1], float, count)[::2].copy()
