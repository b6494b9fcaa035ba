"""The engine "numba": the first path of `fast.contour`, one point at a time in machine code.

It has no retries. A point that misses the tolerance gets an infinite error, and `fast.engine` passes that on to NumPy.
"""
