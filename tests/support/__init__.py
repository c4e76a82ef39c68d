"""Reference figures, and independent implementations to test against."""
