"""Write `qfsym/generated/`. Run as `python -m qfsym.symbolic.generate`."""

from pathlib import Path

from qfsym.symbolic.kernels import all_kernels
from qfsym.symbolic.printer import FLINT, MPMATH, NUMBA, NUMPY, RATIONAL, print_kernel

DIRECTORY = Path(__file__).parent.parent / "generated"

_HEADER = '''"""{} kernels, generated from qfsym/symbolic/kernels.py. Do not edit.

Regenerate with `python -m qfsym.symbolic.generate`.
"""

'''


def sources() -> dict[str, str]:
    """The text of each generated module, by file name."""
    kernels = all_kernels()
    modules = {}
    types = "from qfsym.foundation.types import"
    for backend, title, imports in (
        (NUMPY, "NumPy", f"{NUMPY.imports}\n\n{types} Values"),
        (NUMBA, "Numba", NUMBA.imports),
        (MPMATH, "mpmath", f"{MPMATH.imports}\n{types} Mp"),
        (FLINT, "Ball-arithmetic", f"{types} Ball, ComplexBall"),
        (RATIONAL, "Exact rational", f"{RATIONAL.imports}\n\n{types} Values"),
    ):
        functions = [print_kernel(k, backend) for k in kernels if backend in k.backends]
        text = "\n\n".join([_HEADER.format(title) + imports + "\n", *functions])
        modules[f"{backend.name}_kernels.py"] = text
    return modules


def main() -> None:
    for name, text in sources().items():
        (DIRECTORY / name).write_text(text, encoding="utf-8", newline="\n")
        print(f"wrote qfsym/generated/{name}")


if __name__ == "__main__":
    main()
