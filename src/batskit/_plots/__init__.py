"""Results to figures. The only floor that imports Matplotlib."""
