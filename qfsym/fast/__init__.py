"""The exact method in double precision."""
