"""`mpd2d rank` places a user's agents on a board of the suite.

`api` plays them, `placing` reads the results into a `Ranking`, and `outputs` writes that to files.
"""
