"""The graph policy's compiled parts: listing the edges, and passing messages along them."""
