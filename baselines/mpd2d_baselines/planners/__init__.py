"""These agents are for traffic: three simple `rules`, max-weight scheduling, and the planner `lookahead`."""
