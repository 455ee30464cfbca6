"""The paper's figures and claims, computed from the model: `mpd2d paper`."""
