"""This module names the agents whose trained weights ship in the package. Importing it needs no torch."""

from pathlib import Path

SHIPPED = ("gnn", "gnn-delivered", "gnn-traffic")
WEIGHTS = Path(__file__).parent / "weights"
