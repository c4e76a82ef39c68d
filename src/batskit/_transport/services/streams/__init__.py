"""TCP connections, whose bytes cross the relays in a pair of transfers."""
