"""An adapter for each format, which yields what the file says as events, and judges none."""
