"""The same as `mpd2d evaluate`; see `python evaluate.py --help`."""

import sys

from mpd2d_experiments.cli import main

if __name__ == "__main__":
    main(["evaluate", *sys.argv[1:]])
