"""A policy that a user trained elsewhere, as an agent that acts exactly as it does in the user's own loop.

A policy steps an environment, and an agent is called with a problem. So the `loop` that drives the policy
runs against a `stand_in` for the environment, under the user's own `wrappers`. `playing` has ready loops.
"""
