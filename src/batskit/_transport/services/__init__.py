"""What a node does for its users: files, datagrams and streams."""
