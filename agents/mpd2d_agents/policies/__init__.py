"""Turns a policy that a user trained elsewhere into an agent that acts exactly as it did there.

A policy steps an environment, whereas an agent is called with a problem. So the policy's loop runs against a
`stand_in` for the environment, under the user's own `wrappers`. A model brings its environment or is given
its wrappers, and the spaces are then checked once.
"""
