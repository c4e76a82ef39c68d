"""Sockets, addresses and threads for slow work. They know nothing of frames."""
