"""This package takes the sites that the user gives from their file to their place among the users.

A file is read as a `table` of x and y, or as `points` if each position is one cell or one GeoJSON feature.
Either gives the rows of `given`, from which `choosing` takes the sites and `placing` finds their metres.
"""
