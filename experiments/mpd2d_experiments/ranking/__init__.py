"""The leaderboard, and `mpd2d rank`, which places other people's agents on it.

The `suite` is the leaderboard as data, with one of the `records` for each board. `measuring` plays an agent
on a board, for `api` and its `result` as for our own rows. The `leaderboard` measures what the `plan` lists,
and writes the suite and the `page`.
"""
