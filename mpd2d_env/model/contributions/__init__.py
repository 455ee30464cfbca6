"""A user's *contribution* is the reward, less what it would be if that user alone asked for its legacy links.

Scoring the whole cell again for each user would take a time that grows with the square of the users. So a
`trial` changes only the links round one user, and `planned` and `delivered` score only what that changes.
`each` goes through the users.
"""
