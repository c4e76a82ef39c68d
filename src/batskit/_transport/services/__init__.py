"""What a node does for its users: files and datagrams."""
