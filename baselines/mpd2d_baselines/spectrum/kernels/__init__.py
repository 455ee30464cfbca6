"""These are the compiled parts of the agents for sub-channels and power."""
