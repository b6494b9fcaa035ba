"""What a quadratic form is, however it was given: weights, or matrices to be reduced to weights."""
