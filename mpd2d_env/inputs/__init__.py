"""The readers of users' files: `traces`, lists of `sites` and `snapshot`s."""
