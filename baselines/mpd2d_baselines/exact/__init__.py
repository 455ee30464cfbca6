"""The exact agents find the optimum of z, and prove it.

`formulation` writes a band plan as a `program`, a `backend` solves that, and `proof` checks the answer.
"""
