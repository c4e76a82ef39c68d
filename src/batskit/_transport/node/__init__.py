"""One loop, and the commands that are configurations of it."""
