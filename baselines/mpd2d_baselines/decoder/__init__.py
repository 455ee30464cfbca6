"""The decoder turns a score for each candidate link into a feasible allocation. All heuristics build on it.

The kernels of all heuristics use these words:

- `p` is the problem's tables, and `current` the `Solution` that is being changed.
- A *move* is a series of switches of links that is kept or undone as a whole.
- A *completing* move also switches on whatever links keep every flow served.
- The *incumbent* is the best allocation found so far.
- The *neighbourhood* lists the links that a move may flip, that is switch on if off and off if on.
- A link is *on air* if it can hear or be heard: an inband link, or an uplink.
- A link *drowns* another if it takes the other's interference beyond its tolerance γ.
- A flow is *stranded* when it has lost its last live path.
- A link *holds* the two radios that it uses, and a new link *evicts* those that are in its way.
"""
