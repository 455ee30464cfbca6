"""This package reads mobility from files: tables, the movement files of simulators, and GPS tracks."""
