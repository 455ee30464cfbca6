"""Mobility from files: tables, ns-2 movement files and SUMO floating car data."""
