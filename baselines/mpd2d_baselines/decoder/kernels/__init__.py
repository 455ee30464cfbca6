"""These are the compiled parts of the decoder, on which the other heuristics' kernels build.

`solution` is the current allocation of a local search, and `insertion` and `moves` change it. `decode` builds
one from scores, `crossover` and `recombine` take the best parts of several, and `presolve` finds what can be
known before any search.

The kernels of all heuristics use these words:

- `p` is the problem's tables, and `current` the solution that is being changed.
- A *move* is a series of switches of links that is kept or undone as a whole.
- A *completing* move also switches on whatever links keep every flow served.
- The *incumbent* is the best allocation found so far.
- The *neighbourhood* lists the links that a move may flip, that is switch on if off and off if on.
- A link is *on air* if it can hear or be heard: an inband link, or an uplink.
- A link *drowns* another if it takes the other's interference beyond its tolerance γ.
- A flow is *stranded* when it has lost its last live path.
- A link *holds* the two radios that it uses, and a new link *evicts* those that are in its way.
"""
