"""`mpd2d leaderboard`: the `plan`, the `trials` that measure it, and the `page` that shows them."""
