"""The model as compiled kernels over flat record arrays. Internal: use `mpd2d_env.Problem`.

Start with `tables`, which describes every field. An interval then runs through `population`,
`pairs` and `candidates` (the problem), `repair` and `constraints` (the allocation), and `scoring`,
`delivery` and `satisfaction` (the outcome). `episode` strings them together.
"""
