"""What a user can set, and the checks of it.

`parameters` declares every keyword, `config` joins them in one checked object, and `units` converts that for
the model. `mistakes` knows the values that are allowed but unlikely to be meant.
"""
