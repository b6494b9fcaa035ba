"""Accuracy sweeps and benchmarks. Run `python -m validation --help`."""
