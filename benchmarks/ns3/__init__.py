"""This package runs the same layouts in ns-3 and in MPD2D. docs/evidence.md explains the tables."""

import sys
import tempfile
from itertools import chain
from pathlib import Path

from benchmarks.ns3 import channels, lte, wifi, wifi_rates
from benchmarks.ns3.programs import Ns3Error, build


def compare() -> None:
    """Print each table as it is finished, or exit with one line if ns-3 cannot be used."""
    try:
        with tempfile.TemporaryDirectory(prefix="mpd2d-ns3-") as folder:
            for name, parts in {"channels": [channels], "lte": [lte], "wifi": [wifi, wifi_rates]}.items():
                program = build(name, Path(folder))
                for table in chain.from_iterable(part.tables(program) for part in parts):
                    print(table, end="\n\n", flush=True)
    except Ns3Error as error:
        sys.exit(f"error: {error}")
