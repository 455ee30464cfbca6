"""The agents that are made for traffic: max-weight scheduling, and the planner `lookahead`."""
