"""The view that a user has of one cell."""
