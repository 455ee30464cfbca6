"""Here Python calls the compiled model: through `entries` for one problem, and `stepping` for a batch.

`units` turns the parameters into the records that both read, and `graph` lists a problem's links as a graph.
"""
