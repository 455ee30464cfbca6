"""The *suite* is the leaderboard as data, on which `mpd2d rank` places other people's agents.

It has a `board` for each environment. `records` holds what is known of one, and `files` keeps that in data/.
`replay` plays the recorded episodes again, `playing` measures an agent on them, and `tables` sums them up.
"""
