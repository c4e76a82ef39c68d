"""Distributions, networks, precodes and codes: frozen, and valid once built."""
