"""Whole files through packet files and UDP: blocks, pacing and acknowledgements."""
