"""Evaluation, reports, the paper's figures and the `mpd2d` command."""
