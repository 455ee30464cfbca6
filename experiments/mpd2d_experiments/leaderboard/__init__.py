"""`mpd2d leaderboard` measures our own rows, and writes them as the suite and as a page.

The `plan` says what is measured, `updating` what of that an earlier suite already has, and the `competition`
runs the `measuring`. `stored` reads the results, the `page` shows them, and `frames` gives them to Python.
"""
