"""The named methods, one file each. `methods.py` lists them."""
