"""The paper compares these schemes, which are MPD2D and restrictions of it."""

from typing import NamedTuple

from mpd2d_env.errors import unknown
from mpd2d_env.model.tables import MODES


class Scheme(NamedTuple):
    modes: tuple[str, ...]  # the modes that links may take
    one_radio: bool = False  # a user sends on one link and receives on one link in all


SCHEMES = {
    "mpd2d": Scheme(MODES),
    "cellular": Scheme(("cellular",)),
    "underlay": Scheme(("cellular", "underlay")),
    "overlay": Scheme(("cellular", "overlay")),
    "wifi": Scheme(("cellular", "outband")),
    "fbd2d": Scheme(MODES, one_radio=True),
}


def scheme_named(name: str) -> Scheme:
    if name not in SCHEMES:
        raise unknown("scheme", name, SCHEMES)
    return SCHEMES[name]
