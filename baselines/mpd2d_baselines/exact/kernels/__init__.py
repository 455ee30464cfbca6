"""These are the compiled parts of the exact agents.

`conflicts` and `cuts` find the rows of every program. `load_cuts`, `local_cuts` and `packing` find the
stronger rows that only a hard state gets.
"""
