"""The paper's cell, as compiled functions over flat arrays of records. `tables` describes every field.

- The users: `population` moves them, `neighbours` pairs them and lists the flows, and `draws` has their
  random numbers. No agent can change these.
- The radio: the gains of `propagation` and `sites` give the `rates`, and those the `candidates`.
- An allocation: its `constraints` and `repair`, then its `scoring` and `delivery`, with traffic through
  `backlogs` and the `scheduler`. `rewards` gathers them, and `contributions` splits a reward among the users.
- The calls from Python: `stepping` takes a batch of cells through an interval, with `actions` and
  `observation` as the agent's side. `entries` and `graph` serve `Problem`.

Throughout, `p` is the `Tables` of one interval's problem. The decorators `kernel`, `routine`, `leaf` and
`inline` all mean "compiled by Numba", and change no result. `optional` marks a routine that the paper's cell
never calls, so that its first step need not wait for it to compile; `is_core` in `mpd2d_env/batch.py` has to
be false for every cell that can reach one.

Many loops write an entry first and then add a condition to their count. That keeps the entry or not without a
branch, which on random cells would be mispredicted half the time; it needs one spare row in the array.

This package is internal. Use `mpd2d_env.Problem`, or `mpd2d_env.kernels` for compiled code of your own.
"""
