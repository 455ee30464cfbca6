"""The heuristics' compiled parts. Internal: use the agents of `mpd2d_baselines`.

`solution` is the current allocation of a local search. `climb` (DIMM and DEMM), `decode` (greedy) and
`anneal` (search) move it, the last two with the move in `insertion`. `refine` uses that move
for goals other than z, such as a `forecast` of the next interval. `presolve`, `conflicts` and `cuts` serve
the MILP, and `load_cuts`, `local_cuts` and `packing` its hard states.

The words used here:

- `p` is the problem's tables, and `current` the solution that is being changed.
- A *move* is a series of switches of links that is kept or undone as a whole.
- The *incumbent* is the best allocation found so far.
- The *neighbourhood* lists the links that a move may flip, that is switch on if off and off if on.
- A link is *on air* if it can hear or be heard: an inband link, or an uplink.
- A link *drowns* another if it takes the other's interference beyond its tolerance γ.
- A flow is *stranded* when it has lost its last live path.
- A link *holds* the two radios that it uses, and a new link *evicts* those that are in its way.
"""
