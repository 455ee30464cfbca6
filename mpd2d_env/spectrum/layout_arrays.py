"""Reading and checking the arrays of a user's own networks, which docs/spectrum.md describes."""

import hashlib
import math
import re
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from mpd2d_env.arrays import Floats
from mpd2d_env.errors import InputError, unknown
from mpd2d_env.spectrum import checks

AXES = {"mean_gains": 2, "receivers": 1, "senders": 1, "receiver_positions_m": 2, "sender_positions_m": 2}
# A path, and perhaps the name of a variable in that file.
FILE = re.compile(r"(.*\.(?:np[yz]|mat))(?::([^:/\\]+))?", re.IGNORECASE)
MOST_BYTES = 2 << 30  # of a file's arrays, once they are unpacked
_ENDS = ("receivers", "senders")


@dataclass(frozen=True, eq=False)
class Arrays:
    """The arrays of one network or of several, by name, as a file or the user has them."""

    by_name: dict[str, Floats]
    is_matlab: bool = False

    def __post_init__(self) -> None:
        for each in self.by_name.values():  # Every problem's `config` leads here.
            each.flags.writeable = False

    def __repr__(self) -> str:
        return f"arrays-{hashlib.sha256(self.by_name['mean_gains'].data).hexdigest()[:8]}"

    @classmethod
    def of(cls, given: Any, is_matlab: bool = False) -> "Arrays":
        """Copy and check the numbers. An array by itself is the gains, and complex ones give |h|²."""
        given = dict(given) if isinstance(given, Mapping) else {"mean_gains": given}
        given = {"mean_gains": next(iter(given.values()))} if len(given) == 1 else given
        for name in given.keys() - AXES.keys():
            raise unknown("array", name, AXES)
        if isinstance(gains := given.pop("mean_gains", None), np.ndarray) and gains.dtype.kind == "c":
            gains = np.abs(gains) ** 2
        present = {name: each for name, each in given.items() if each is not None}
        own = {name: checks.numbers(each, name, "(nodes, ...)") for name, each in present.items()}
        return cls(own | {"mean_gains": checks.gains(gains, "mean_gains", "(receivers, senders)")}, is_matlab)

    def stacked(self, networks: str | None) -> dict[str, Floats]:
        """Return each array with a first axis for the networks, and with nodes that count from 0."""
        own = dict(self.by_name)
        if self.is_matlab:  # MATLAB has no vectors, and counts from 1.
            ends = [name for name in _ENDS if name in own]
            base = all(own[name].all() for name in ends)
            own |= {name: np.atleast_1d(own[name].squeeze()) - base for name in ends}
        gains = own["mean_gains"]
        if gains.ndim not in (2, 3) or not gains.size:
            raise InputError(
                f"mean_gains: should have shape (receivers, senders) or (networks, receivers, senders), got "
                f"{gains.shape}" + "; average over any axis of sub-channels or time" * (gains.ndim > 3)
            )
        axis = -1 if gains.ndim == 3 and (networks or self._place_of_networks(own)) == "last" else 0
        for name, each in own.items():
            own[name] = np.moveaxis(each, axis, 0) if each.ndim > AXES[name] else each[None]
        count, *sizes = own["mean_gains"].shape
        for name, each in own.items():
            if len(each) not in (1, count) or each.ndim != AXES[name] + 1:
                raise InputError(
                    f"{name}: should be of one network or of all {count}, got shape {each.shape}"
                )
        for end, size in zip(_ENDS, sizes, strict=True):
            nodes, places = own.setdefault(end, np.arange(size)[None]), own.get(f"{end[:-1]}_positions_m")
            if ((nodes < 0) | (nodes >= size) | (nodes % 1 != 0)).any():
                raise InputError(f"{end}: should count the {size} {end} from 0 or, in MATLAB, both from 1")
            if places is not None and places.shape[1:] != (size, 2):
                raise InputError(
                    f"{end[:-1]}_positions_m: should have shape ({size}, 2), got {places.shape[1:]}"
                )
            own[end] = nodes.astype(np.int64)
        if own["receivers"].shape[1] != own["senders"].shape[1]:
            raise InputError(
                f"mean_gains has shape {gains.shape}, and so unequal numbers of receivers and senders; say "
                "in the arrays receivers and senders which of them each link has"
            )
        if ("receiver_positions_m" in own) != ("sender_positions_m" in own):
            raise InputError("give both receiver_positions_m and sender_positions_m, or neither")
        return own

    def _place_of_networks(self, own: Mapping[str, Floats]) -> str:
        """Return which axis counts the networks: the first in NumPy and `savemat`, the last in MATLAB."""

        def fits(sizes: tuple[int, ...]) -> bool:
            pairs, axis = list(zip(_ENDS, sizes, strict=True)), 0 if self.is_matlab else -1
            links = {own[end].shape[axis] if end in own else size for end, size in pairs}
            uses_all_nodes = all(own[end].max(initial=0) + 1 == size for end, size in pairs if end in own)
            return len(links) == 1 and uses_all_nodes

        first, last = fits((shape := own["mean_gains"].shape)[1:]), fits(shape[:2])
        if self.is_matlab and first and last:
            raise InputError(
                f"mean_gains: its shape {shape} could have the networks first or last; set "
                "layout_networks=first or layout_networks=last"
            )
        return "last" if (last or self.is_matlab) and not first else "first"


def read_arrays(layout: str) -> Arrays:
    """Read a file's arrays. Those with none of our names are left out, unless one is only misspelt."""
    found = FILE.fullmatch(layout)
    assert found
    path, variable, is_matlab = Path(found[1]).expanduser(), found[2], found[1].lower().endswith(".mat")
    try:
        sizes = _sizes_in(path, is_matlab)
        gains = variable or (next(iter(sizes)) if len(sizes) == 1 else "mean_gains")
        if gains not in sizes:
            raise InputError(
                f"{gains} is missing, and there are {', '.join(sizes) or 'no arrays'}; name the gains after "
                f"a colon, as in {path.name}:{max(sizes, key=sizes.__getitem__, default='H')}"
            )
        similar = (name for name in sizes if get_close_matches(name, list(AXES)[1:], cutoff=0.8))
        names = {name: name for name in similar if name[:1] in "rsRS"}
        names[gains] = "mean_gains"
        if sum(sizes[name] for name in names) > MOST_BYTES:
            raise InputError(f"holds more than {MOST_BYTES >> 30} GiB of arrays; keep fewer networks in it")
        loaded = _loaded(path, is_matlab, list(names))
        return Arrays.of({names[name]: loaded[name] for name in names}, is_matlab)
    except InputError:
        raise
    except NotImplementedError:
        raise InputError("is in MATLAB's format 7.3; save it again with the option '-v7'") from None
    except Exception as error:  # A damaged file can raise anything.
        writer = "MATLAB's save" if is_matlab else "numpy.save or numpy.savez"
        problem = f"cannot be read as plain arrays, as {writer} writes them ({error})"
        raise InputError(getattr(error, "strerror", None) or problem) from None


def _sizes_in(path: Path, is_matlab: bool) -> dict[str, int]:
    """Return the bytes of each array in a file, without loading any."""
    if is_matlab:
        from scipy.io import whosmat  # SciPy is slow to import.

        with path.open("rb") as file:
            return {name: 8 * math.prod(shape) for name, shape, _ in whosmat(file)}
    if path.suffix.lower() == ".npy":
        return {"mean_gains": path.stat().st_size}
    with zipfile.ZipFile(path) as archive:
        return {member.filename.removesuffix(".npy"): member.file_size for member in archive.infolist()}


def _loaded(path: Path, is_matlab: bool, names: list[str]) -> Mapping[str, Any]:
    if not is_matlab:
        loaded = np.load(path, mmap_mode="r")
        return {"mean_gains": loaded} if isinstance(loaded, np.ndarray) else loaded
    from scipy import io, sparse

    with path.open("rb") as file:
        found = io.loadmat(file, variable_names=names)
    for name in (name for name in names if found[name].dtype.kind in "OV"):
        raise InputError(
            f"{name} is a struct or a cell array; save plain arrays, with -struct or cat(3, ...)"
        )
    return {name: found[name].toarray() if sparse.issparse(found[name]) else found[name] for name in names}
