"""This package takes the sites that the user gives from their file to their place among the users."""
