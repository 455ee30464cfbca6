"""The optional extras, which `./run` installs when a command lacks one, and then starts it again."""

import importlib.util
import os
import sys
from collections.abc import Collection

MODULES = {  # by extra
    "milp": ("mip", "highsbox"),
    "cpsat": ("ortools",),
    "learn": ("torch", "safetensors", "stable_baselines3", "sb3_contrib", "tensorboard"),
    "dask": ("distributed",),
    "pettingzoo": ("pettingzoo",),
    "minari": ("minari", "h5py"),
}
# `./run` sets these two for its command alone: its own path, and the extras that it has or could not install.
_SCRIPT, _TRIED = os.environ.pop("MPD2D_RUN", None), os.environ.pop("MPD2D_RUN_TRIED", "").split()


def extra_behind(error: BaseException | None) -> str | None:
    """Return the extra whose absence led to this error, even if a user's own module imported it."""
    while error is not None:
        missing = (error.name or "").partition(".")[0] if isinstance(error, ImportError) else ""
        for extra, modules in MODULES.items():
            if missing in modules:
                return extra
        error = error.__cause__ or error.__context__
    return None


def install_for(libraries: Collection[str]) -> None:
    """Do `install_if_missing` for each extra that has one of these libraries."""
    for extra, modules in MODULES.items():
        if any(module in libraries for module in modules):
            install_if_missing(extra)


def install_if_missing(extra: str) -> None:
    """Under `./run`, hand this process back to it if it has not tried that extra. Otherwise do nothing."""
    if _SCRIPT and extra not in _TRIED and not all(map(importlib.util.find_spec, MODULES[extra])):
        os.execvpe("bash", ["bash", _SCRIPT, *sys.argv[1:]], os.environ | {"MPD2D_RUN_NEEDS": extra})
