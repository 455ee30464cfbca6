"""The model as compiled kernels over flat record arrays. Internal: use `mpd2d_env.Problem`.

Start with `tables`, which describes every field. An interval then runs through `population`,
`pairs` and `candidates` (the problem), `repair` and `constraints` (the allocation), and `scoring`,
`delivery` and `satisfaction` (the outcome). `episode` strings them together.

Many loops write an entry first and then add a condition to their count. That keeps the entry or not without a
branch, which on random cells would be mispredicted half the time; it needs one spare row in the array.
"""
