"""Bounds and recursions: pure functions of a model."""
