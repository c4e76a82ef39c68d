"""Rows with named columns, which tables, JSON and logs all come down to."""
