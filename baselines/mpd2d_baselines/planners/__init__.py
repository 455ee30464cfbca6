"""Agents for traffic: three simple rules, max-weight scheduling, and `lookahead` with its forecast."""
