"""These are the learned agents for sub-channels and power, and the ways in which they are trained."""
