"""The same as `mpd2d train`; see `python train.py --help`."""

import sys

from mpd2d_experiments.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
