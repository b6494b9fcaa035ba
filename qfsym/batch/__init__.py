"""Many forms of different lengths, with one point each."""
