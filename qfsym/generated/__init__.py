"""Kernels printed by `python -m qfsym.symbolic.generate`, one module for each kind of number."""
