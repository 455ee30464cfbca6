"""Mobility from files: tables, the movement files of simulators, and GPS tracks."""
