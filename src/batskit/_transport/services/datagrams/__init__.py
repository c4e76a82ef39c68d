"""Live traffic: any UDP application, through an entry, relays and an exit."""
