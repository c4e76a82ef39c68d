"""Keys, and the sessions that seal and open datagrams with them."""
