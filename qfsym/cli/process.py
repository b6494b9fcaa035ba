"""The command line as a process of its own, which may tune the interpreter as a library may not."""

import atexit
import gc

import numpy as np

from qfsym.cli.commands import main

_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # more than a block of a scan holds at once
_KEPT_HEAP = 24 << 20  # bytes; glibc heeds no more than 32 MiB


def run() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # every file is closed by then, and collecting Numba's objects takes 0.3 s
    # Once glibc has freed a chunk this large it keeps smaller ones, where each block would fault its pages in anew.
    np.empty(_KEPT_HEAP, np.uint8)
    main(prog_name="qfsym")
