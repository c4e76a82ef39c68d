"""Users' text, files and arrays to plain numbers, and back. Knows nothing of the model."""
