"""This package turns a policy that a user trained elsewhere into an agent that acts exactly as it did there.

A policy steps an environment, whereas an agent is called with a problem. So the `loop` that drives the policy
runs against a `stand_in` for the environment, under the user's own `wrappers`. The usual loops are in
`playing`.
"""
