"""What `mpd2d train` does.

A run's `settings` choose one of the `recipes`. The loop in `run` plays that recipe's stages, validates the
agent, and keeps both in the run's `folder`.
"""
