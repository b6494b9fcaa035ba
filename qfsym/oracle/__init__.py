"""The exact distribution at arbitrary precision, by independent routes."""
