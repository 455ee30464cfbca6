"""This package computes the paper's figures and claims from the model, for the command `mpd2d paper`."""
