"""Build the C++ programs of this folder against the installed ns-3, and run them."""

import io
import math
import os
import shlex
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

INSTALL = "on Debian 12: sudo apt install g++ libns3-dev"
MODULES = ["lte", "wifi", "spectrum", "propagation", "mobility", "network", "core"]


class Ns3Error(Exception):
    """A program could not be built or run. The message is one line."""


class LogDistance(NamedTuple):
    """This is a path loss that grows with the logarithm of the distance, from 1 m on."""

    db_at_1m: float
    exponent: float

    @classmethod
    def of_model(cls, db_at_1km: float, exponent: float, carrier_hz: float) -> "LogDistance":
        return cls(db_at_1km - 30 * exponent + 20 * math.log10(carrier_hz / 2e9), exponent)

    def between(
        self, senders_m: NDArray[np.float64], receivers_m: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """Return the losses in dB, with a row for each sender and a column for each receiver."""
        distance_m = np.linalg.norm(senders_m[:, None] - receivers_m, axis=2).clip(1)
        return self.db_at_1m + 10 * self.exponent * np.log10(distance_m)


def build(name: str, folder: Path) -> Path:
    """Compile `name`.cc into the folder, with the compiler that CXX names or else g++."""
    compiler, program = shlex.split(os.environ.get("CXX") or "g++"), folder / name
    flags = ["-std=c++17", "-O1", *(["-fno-access-control"] if name == "channels" else [])]
    source, libraries = Path(__file__).with_name(f"{name}.cc"), [f"-lns3-{module}" for module in MODULES]
    try:
        built = subprocess.run(
            [*compiler, *flags, str(source), "-o", str(program), *libraries], capture_output=True, text=True
        )
    except OSError:
        raise Ns3Error(f"the comparison needs a C++ compiler and ns-3 3.37; {INSTALL}") from None
    if built.returncode:
        raise Ns3Error(f"the comparison needs ns-3 3.37; {INSTALL} ({_reason(built)})")
    return program


def run(program: Path, *numbers: ArrayLike) -> str:
    """Run the program with these numbers as its input, and return what it prints."""
    given = " ".join(str(number) for part in numbers for number in np.ravel(part))
    ran = subprocess.run([program], input=given, capture_output=True, text=True)
    if ran.returncode:
        raise Ns3Error(f"the ns-3 program {program.name} failed: {_reason(ran)}")
    return ran.stdout


def simulate(program: Path, *numbers: ArrayLike) -> pd.DataFrame:
    return pd.read_csv(io.StringIO(run(program, *numbers)))


def _reason(process: subprocess.CompletedProcess[str]) -> str:
    lines = process.stderr.strip().splitlines() or [f"exit code {process.returncode}"]
    return next((line for line in lines if "error" in line), lines[0])
