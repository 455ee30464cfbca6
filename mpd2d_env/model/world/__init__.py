"""What no agent can change: the `population` and its `motion`, `neighbours`, `flows` and `files`.

`state` is what they carry from interval to interval, and `draws` gives their random numbers.
"""
