"""The engine "numba", which integrates along the first path of `fast.contour` in machine code, point by point.

It tries no other path. A point that misses the tolerance gets an infinite error, and `fast.engine` hands it to NumPy.
"""
