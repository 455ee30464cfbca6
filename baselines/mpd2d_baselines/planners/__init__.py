"""Two agents are made for traffic: max-weight scheduling, and the planner `lookahead`."""
