"""The heuristics' compiled parts. Internal: use the agents of `mpd2d_baselines`.

`draft` is an allocation whose z and interference follow every switch of a link. `climb` (DIMM and
DEMM), `decode` (greedy) and `anneal` (search) move it, the last two with the move in `insertion`.
"""
