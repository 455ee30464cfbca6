"""The exact agents, which find the optimum of z and prove it.

`program` and `interference` write a band plan as a mixed-integer program, `backends` hands that to one of the
`solvers`, and `proof` checks the answer. `strong_cuts` and `packing` serve only the hard states.
"""
