"""A *layout* is a user's own network, from a function or a file. docs/spectrum.md describes its arrays."""

import functools
import itertools
import math
import warnings
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.errors import InputError, InputWarning, unknown
from mpd2d_env.inputs.held import inputs_of
from mpd2d_env.plugins import as_function, load_object
from mpd2d_env.spectrum import checks
from mpd2d_env.spectrum.network import Network, draw_network
from mpd2d_env.spectrum.parameters import SpectrumConfig


class Turn(NamedTuple):
    """An episode's place in a cell's sequence: the cell's last seed, and the episodes begun since it."""

    seed: int
    episodes: int


Source = Callable[[SpectrumConfig, np.random.Generator, Turn], Network]
AXES = {"mean_gains": 2, "receivers": 1, "senders": 1, "receiver_positions_m": 2, "sender_positions_m": 2}
_SHAPES = {"mean_gains": "(receivers, senders)", "receivers": "(links,)", "senders": "(links,)"}
MOST_BYTES = 2 << 30  # of the arrays in a .npz file, once they are unpacked


def network_source(config: SpectrumConfig) -> Source:
    """Return the function that gives each episode its network."""
    if config.input_files:
        return functools.partial(_one_of, inputs_of(config))
    if config.layout is None:
        return _drawn
    found = load_object(config.layout, "layout") if isinstance(config.layout, str) else config.layout
    return functools.partial(_from_function, as_function(found, "layout: it", "config", "rng"))


def read_networks(config: SpectrumConfig) -> list[Network]:
    """Read and check all the networks in the file that `layout` names."""
    path = Path(str(config.layout)).expanduser()
    is_matlab = path.suffix.lower() == ".mat"
    try:
        arrays = _by_name(_read_mat(path) if is_matlab else _read_npz(path), ignores_others=True)
        if is_matlab:
            arrays = _from_matlab(arrays, config.n_links)
        gains = arrays["mean_gains"]
        if gains.ndim not in (2, 3) or not gains.size:
            raise InputError(
                "mean_gains: should have shape (receivers, senders), or (networks, receivers, senders); got "
                f"{gains.shape}"
            )
        count = len(gains) if gains.ndim == 3 else 1
        for name, array in arrays.items():
            if array.ndim > AXES[name] and len(array) != count:
                raise InputError(
                    f"{name}: should be of one network or of all {count}, got shape {array.shape}"
                )
        if gains.min() > 1 and not config.allow_unusual:
            raise InputError(
                "every gain is above 1, as losses in dB would be. Gains are linear, so a loss of 100 dB is "
                "1e-10. If they are linear and normalised, set allow_unusual to true"
            )
        return [
            _network(
                {name: each[n] if each.ndim > AXES[name] else each for name, each in arrays.items()}, config
            )
            for n in range(count)
        ]
    except InputError as error:
        raise InputError(f"layout: {config.layout}: {error}") from None


def _drawn(config: SpectrumConfig, rng: np.random.Generator, turn: Turn) -> Network:
    return draw_network(config, rng)


def _one_of(networks: list[Network], config: SpectrumConfig, rng: np.random.Generator, turn: Turn) -> Network:
    """Return network s mod N for the seed s. The episodes that follow it play each of the others once.

    They go in steps that the seed decides, so the cells of a vector do not follow each other.
    """
    count, first = len(networks), int(np.random.default_rng(abs(turn.seed)).integers(2**31))
    step = next(each for each in itertools.count(first) if math.gcd(each, count) == 1)
    return networks[(turn.seed + turn.episodes * step) % count]


def _from_function(
    function: Callable[..., Any], config: SpectrumConfig, rng: np.random.Generator, turn: Turn
) -> Network:
    given = function(config, rng)
    try:
        return _network(_by_name(given if isinstance(given, Mapping) else {"mean_gains": given}), config)
    except InputError as error:
        raise InputError(f"layout: {error}") from None


def _by_name(given: Mapping[str, Any], ignores_others: bool = False) -> dict[str, Floats]:
    """Return a layout's arrays as checked numbers. An array that stands alone is the gains, by any name."""
    if len(given) == 1:
        given = {"mean_gains": next(iter(given.values()))}
    if "mean_gains" not in given:
        raise InputError(f"mean_gains is missing; there are {', '.join(map(str, given)) or 'no arrays'}")
    for name in sorted(given.keys() - AXES.keys(), key=str):
        if not ignores_others:
            raise unknown("array", name, AXES)
        warnings.warn(f"layout: left out an {unknown('array', name, AXES)}", InputWarning, stacklevel=1)
    return {
        name: (checks.gains if name == "mean_gains" else checks.numbers)(
            given[name], name, _SHAPES.get(name, "(nodes, 2)")
        )
        for name in AXES
        if given.get(name) is not None
    }


def _network(arrays: Mapping[str, Floats], config: SpectrumConfig) -> Network:
    gains = arrays["mean_gains"]
    if gains.ndim != 2:
        raise InputError(f"mean_gains: should have shape (receivers, senders), got {gains.shape}")
    nodes = []
    ends_m: list[Floats] = []
    for end, count in zip(("receiver", "sender"), gains.shape, strict=True):
        nodes.append(_nodes(arrays.get(f"{end}s"), end, count, config))
        if (positions_m := arrays.get(f"{end}_positions_m")) is not None:
            if positions_m.shape != (count, 2):
                raise InputError(
                    f"{end}_positions_m: should have shape ({count}, 2), got {positions_m.shape}"
                )
            ends_m.insert(0, positions_m[nodes[-1]])
    if len(ends_m) == 1:
        raise InputError("give both receiver_positions_m and sender_positions_m, or neither")
    # Nodes that no link has are dropped, so that no fading is drawn for them.
    (rows, receivers), (columns, senders) = (np.unique(each, return_inverse=True) for each in nodes)
    return Network(gains[rows[:, None], columns], receivers, senders, np.stack(ends_m, 1) if ends_m else None)


def _nodes(given: Floats | None, end: str, count: int, config: SpectrumConfig) -> Ints:
    """Return the receiver or the sender of each link. Unless they are given, link i has node i."""
    links = (
        f"the parameters make {config.n_links} links: n_uplinks={config.n_uplinks} at each of "
        f"n_sites={config.n_sites}, and n_pairs={config.n_pairs}"
    )
    if given is None:
        if count != config.n_links:
            raise InputError(
                f"mean_gains has {count} {end}s, and {links}. Set those, or say in an array {end}s which "
                f"{end} each link has. A .npz file with several networks has them in its first axis"
            )
        return np.arange(count)
    if given.shape != (config.n_links,):
        raise InputError(f"{end}s: has shape {given.shape}, and {links}")
    if ((given < 0) | (given >= count) | (given % 1 != 0)).any():
        raise InputError(
            f"{end}s: should be whole numbers that count the {count} {end}s from 0, or in MATLAB from 1"
        )
    return given.astype(np.int64)


def _read_npz(path: Path) -> dict[str, np.ndarray]:
    try:
        with zipfile.ZipFile(path) as archive:
            is_huge = sum(member.file_size for member in archive.infolist()) > MOST_BYTES
        if not is_huge:
            with np.load(path, allow_pickle=False) as file:
                return dict(file)
    except Exception as error:  # A damaged file can raise anything.
        raise _unreadable(error, "an archive of plain arrays, as numpy.savez writes it") from None
    raise InputError(f"holds more than {MOST_BYTES >> 30} GiB of arrays; keep fewer networks in it")


def _read_mat(path: Path) -> dict[str, np.ndarray]:
    from scipy import io, sparse  # SciPy is slow to import.

    try:
        with path.open("rb") as file:
            found = io.loadmat(file)
    except NotImplementedError:
        raise InputError("is in MATLAB's format 7.3; save it again with the option '-v7'") from None
    except Exception as error:  # A damaged file can raise anything.
        raise _unreadable(error, "a file that MATLAB's save has written") from None
    variables = {name: value for name, value in found.items() if not name.startswith("__")}
    for name, value in variables.items():
        if value.dtype.kind in "OV" and (name in AXES or len(variables) == 1):
            raise InputError(
                f"{name} is a struct or a cell array; save plain arrays, with save's option -struct or with "
                "cat(3, ...)"
            )
    return {name: value.toarray() if sparse.issparse(value) else value for name, value in variables.items()}


def _unreadable(error: Exception, what: str) -> InputError:
    if isinstance(error, OSError) and error.strerror:
        return InputError(error.strerror)
    return InputError(f"cannot be read as {what} ({type(error).__name__}: {error})")


def _from_matlab(arrays: Mapping[str, Floats], n_links: int) -> dict[str, Floats]:
    """Undo MATLAB's habits: it has no vectors, it counts from 1, and it stacks along the last axis."""
    own = dict(arrays)
    for name in own.keys() & {"receivers", "senders"}:
        own[name] = np.atleast_1d(own[name].squeeze()) - (own[name].min(initial=1) > 0)
    if own["mean_gains"].ndim == 3 and _stacks_last(own, n_links):
        return {
            name: np.moveaxis(each, -1, 0) if each.ndim > AXES[name] else each for name, each in own.items()
        }
    return own


def _stacks_last(arrays: Mapping[str, Floats], n_links: int) -> bool:
    """Return whether the networks are in the last axis. SciPy's `savemat` leaves them in the first."""
    ends, shape = ("receivers", "senders"), arrays["mean_gains"].shape
    needed = tuple(arrays[end].max(initial=0) + 1 if end in arrays else n_links for end in ends)
    could_be_last = all(
        size >= least if end in arrays else size == least
        for end, size, least in zip(ends, shape, needed, strict=False)
    )
    if shape[1:] != needed or not could_be_last:
        return shape[1:] != needed
    if shape[:2] != needed:
        raise InputError(
            f"mean_gains: its shape {shape} could have the networks first or last; "
            "leave out the nodes that no "
            "link has and put the networks last, or save a .npz file with the networks first"
        )
    message = f"layout: mean_gains has shape {shape}, and its last axis is taken to count the networks."
    warnings.warn(message, InputWarning, stacklevel=1)
    return True
