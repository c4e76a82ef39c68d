"""Optimisers of the degrees, and the search over precodes and samplings."""
