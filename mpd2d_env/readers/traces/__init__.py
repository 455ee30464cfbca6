"""The readers of mobility: tables, the movement files of simulators, and GPS tracks."""
