"""What every floor needs: errors, limits, safe files and progress."""
