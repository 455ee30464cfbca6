"""This module leads the import paths of earlier releases to the same modules in their new places.

Users' programs have those paths, and so do their pickles, such as the zips of Stable-Baselines3. A module
that moves therefore gets a line here. The line of a folder covers all that is in it.
"""

import importlib
import importlib.abc
import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {  # by package: the old place, and the new one
    "mpd2d_env": {
        "batched": "vector.kernels",
        "config": "settings.config",
        "filters": "satisfaction",
        "given_sites": "inputs.sites",
        "graph": "bridge.graph",
        "hexagons": "model.hexagons",
        "limits": "settings.limits",
        "parameters": "settings.parameters",
        "registry": "families",
        "schemes": "settings.schemes",
        "sites": "inputs.sites.positions",
        "slips": "settings.usual_ranges",
        "snapshot": "inputs.snapshot",
        "snapshot_keys": "inputs.snapshot_keys",
        "traces": "inputs.traces",
        "traces.options": "settings.trace_options",
        "validation": "settings.validation",
        "view": "cells.view",
    },
    "mpd2d_baselines": {
        "by_parts": "decoder.by_parts",
        "distributed": "paper.distributed",
        "greedy": "decoder.greedy",
        "heuristics": "paper.heuristics",
        "kernels": "decoder.kernels",
        "kernels.anneal": "search.kernels.anneal",
        "kernels.climb": "paper.kernels",
        "kernels.conflicts": "exact.kernels.conflicts",
        "kernels.crossover": "decoder.kernels.crossover",
        "kernels.cuts": "exact.kernels.cuts",
        "kernels.decode": "decoder.kernels.decode",
        "kernels.decode_cells": "decoder.kernels.decode_cells",
        "kernels.forecast": "forecast.kernels",
        "kernels.insertion": "decoder.kernels.insertion",
        "kernels.load_cuts": "exact.kernels.load_cuts",
        "kernels.local_cuts": "exact.kernels.local_cuts",
        "kernels.moves": "decoder.kernels.moves",
        "kernels.packing": "exact.kernels.packing",
        "kernels.presolve": "decoder.kernels.presolve",
        "kernels.recombine": "decoder.kernels.recombine",
        "kernels.refine": "search.kernels.refine",
        "kernels.solution": "decoder.kernels.solution",
        "lookahead": "planners.lookahead",
        "maxweight": "planners.maxweight",
        "milp": "exact",
        "outlook": "forecast.outlook",
        "plans": "decoder.plans",
        "refining": "search.refining",
        "views": "paper.views",
    },
    "mpd2d_agents": {
        "gnn": "networks.gnn",
        "own": "imported",
        "policies": "imported.policies",
        "sb3": "imported.sb3",
        "sb3.graph_policy": "training.graph_policy",
        "sb3.saved_policies": "networks.saved_policies",
        "sb3.shared": "networks.shared",
        "sb3.vec_env": "vec_env",
    },
    "mpd2d_experiments": {
        "engine.stock": "engine.inventory",
    },
}


def new_name(module: str) -> str | None:
    """Return the present name of a module that has moved, and None for any other."""
    package, *parts = module.split(".")
    for length in range(len(parts) if package in MOVED else 0, 0, -1):
        if place := MOVED[package].get(".".join(parts[:length])):
            return ".".join([package, place, *parts[length:]])
    return None


def moved_module(package: str, attribute: str) -> ModuleType:
    """Serve as the `__getattr__` of a package, for a program that only reads `mpd2d_env.config`."""
    if attribute not in MOVED[package]:
        raise AttributeError(f"module {package!r} has no attribute {attribute!r}")
    return importlib.import_module(f"{package}.{attribute}")


class OldPaths(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Python's import system asks this first. It answers an old path with the very module of the new one."""

    def find_spec(self, fullname: str, *_: Any, **__: Any) -> ModuleSpec | None:
        target = new_name(fullname)
        return ModuleSpec(fullname, self) if target and importlib.util.find_spec(target) else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(str(new_name(module.__name__)))
