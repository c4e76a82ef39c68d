"""One block to packets and back, and recoding. No input or output."""
