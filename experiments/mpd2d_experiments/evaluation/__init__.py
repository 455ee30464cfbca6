"""Agents compared on the same seeds: `mpd2d evaluate` and `mpd2d_experiments.evaluate`."""
