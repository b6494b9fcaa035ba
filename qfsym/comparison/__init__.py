"""How good each method is on one form: errors against the oracle, from the centre outwards."""
