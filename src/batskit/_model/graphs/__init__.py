"""Networks that are graphs: their flows, the packets on their links, and their ranks."""
