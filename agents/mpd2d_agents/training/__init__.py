"""`mpd2d train`: the `settings` of a run, its `stages`, its `folder`, and the loop in `run`."""
