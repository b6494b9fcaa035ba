"""The papers' data. README.md beside this file gives the credit."""

from pathlib import Path

import numpy as np


def _read(name: str) -> np.ndarray:
    return np.loadtxt(Path(__file__).parent / name, delimiter=",", skiprows=1, unpack=True)


def reef() -> tuple[np.ndarray, np.ndarray]:
    """Depth in metres, and catch score."""
    depth, score = _read("reef.csv")
    return depth, score


def aircraft() -> list[np.ndarray]:
    """Hours between failures, for each aircraft."""
    numbers, hours = _read("aircraft.csv")
    return [hours[numbers == number] for number in np.unique(numbers)]
