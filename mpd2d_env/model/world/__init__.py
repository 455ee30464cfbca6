"""No agent can change the world: the `population` and its `motion`, `neighbours`, `flows` and `files`.

`state` is what they carry from interval to interval, and `draws` gives their random numbers.
"""
