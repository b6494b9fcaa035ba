"""Regenerate the published tables and figures. Run `python -m paper_tables --help`."""
