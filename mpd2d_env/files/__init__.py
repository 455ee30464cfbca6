"""These modules read and write users' files."""
