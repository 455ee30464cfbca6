"""This package holds the cells behind the single and the vector environment.

`batch` steps them. Each other module has one job beside that: their `memory`, users' `own_models`, `tracks`
from a trace or mobility, a `snapshot_start`, their `picture`, and the `view` that a user has of one.
"""
