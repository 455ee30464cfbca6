"""The networks that `mpd2d train` trains, and the agents that decide by them."""
