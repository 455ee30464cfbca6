"""This package runs the same layouts in ns-3 and in MPD2D. docs/validation.md explains the tables."""

import sys
import tempfile
from pathlib import Path

from benchmarks.ns3 import channels, lte, wifi
from benchmarks.ns3.programs import Ns3Error, build


def compare() -> None:
    """Print each table as it is finished, or exit with one line if ns-3 cannot be used."""
    try:
        with tempfile.TemporaryDirectory(prefix="mpd2d-ns3-") as folder:
            for name, part in {"channels": channels, "lte": lte, "wifi": wifi}.items():
                for table in part.tables(build(name, Path(folder))):
                    print(table, end="\n\n", flush=True)
    except Ns3Error as error:
        sys.exit(f"error: {error}")
