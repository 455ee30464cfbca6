"""The graph policy turns a problem into a `graph`, whose links the `network` scores for the `agent`."""
