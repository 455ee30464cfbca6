"""The graph policy's compiled code lists the edges, and passes messages along them."""
