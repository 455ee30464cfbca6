"""The paper's figures and claims, computed from the model for the command `mpd2d paper`."""
