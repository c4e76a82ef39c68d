"""The commands: each parses its flags, calls one public function, and prints."""
