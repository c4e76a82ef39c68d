"""Files: their blocks, packet files, and transfers over UDP."""
