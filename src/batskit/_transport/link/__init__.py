"""What files and tunnels share: addresses, sockets, and the loop that runs a node on them."""
