"""The kinds of quadratic form, such as lists of weights, matrices and series, and how each is reduced to weights."""
