"""This is the paper's model, as compiled functions over flat arrays of records.

- `world`: the users, their motion, their neighbours and their flows.
- `radio`: path loss and rates, and from them the candidate links and paths.
- `judging`: the constraints, the repair, and all that an allocation scores.
- `episode` strings these together, with `actions` and `observation` as the agent's side, and `carry_over`
  hands links and backlogs on to the next interval.

`tables` describes every field. Throughout, `p` is the `Tables` of one interval's problem. The decorators
`kernel`, `routine`, `leaf` and `inline` all mean "compiled by Numba", and change no result. `optional`
marks a routine that the paper's cell never calls, so that its first step need not wait for it to compile;
`is_core` in `bridge/stepping.py` has to be false for every cell that can reach one.

Many loops write an entry first and then add a condition to their count. That keeps the entry or not without a
branch, which on random cells would be mispredicted half the time; it needs one spare row in the array.

This package is internal. Use `mpd2d_env.Problem`, or `mpd2d_env.kernels` for compiled code of your own.
"""
