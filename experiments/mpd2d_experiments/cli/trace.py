"""The command `mpd2d trace`, which summarises a mobility trace as the environment reads it."""

import json
import re
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from mpd2d_env.errors import InputError
from mpd2d_env.settings.base import MAX_SITES
from mpd2d_env.settings.parameters import Format
from mpd2d_env.tasks import config_for
from mpd2d_experiments.cli.options import ConfigOption, JsonOption, SetOption, parameters_from
from mpd2d_experiments.options import DEFAULT_ENV


def _flag(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel="How to read the file")


def trace(
    file: Annotated[Path | None, typer.Argument(help="The trace, gzipped or not.")] = None,
    as_json: JsonOption = False,
    config_files: ConfigOption = None,
    settings: SetOption = None,
    format: Annotated[
        str | None, _flag("NAME", f"One of {', '.join(get_args(Format))}. Default: told by the content.")
    ] = None,
    frame_rate_hz: Annotated[
        float | None, _flag("RATE", "Frames per second of a table.", "--frame-rate-hz", "--fps")
    ] = None,
    columns: Annotated[
        str | None,
        _flag(
            "COLUMNS",
            "In order, `frame,id,_,x,y`, or by name or number, `id=ped,x=3`; `id=_` if there is none.",
        ),
    ] = None,
    enb: Annotated[str | None, _flag("X,Y", "Where the eNB stands. Default: the trace's centre.")] = None,
    coordinates: Annotated[str | None, _flag("metres|degrees|EPSG:N", "What x and y are.")] = None,
    metres_per_unit: Annotated[float | None, _flag("METRES", "Length of one unit of x and y.")] = None,
    duplicates: Annotated[
        str | None, _flag("first|last|mean", "Which of two positions at one time counts.")
    ] = None,
    missing: Annotated[
        str | None, _flag("skip", "Leave out rows without x or y, and GPX points without time.")
    ] = None,
    max_gap_s: Annotated[float | None, _flag("SECONDS", "A longer gap in a track is an absence.")] = None,
    decimal: Annotated[str | None, _flag("point|comma", "A table's decimal mark.")] = None,
    encoding: Annotated[str | None, _flag("NAME", "The file's code page, such as cp1251.")] = None,
    max_speed_mps: Annotated[
        float | None, _flag("SPEED", "Leave out stray positions that are reached faster than this.")
    ] = None,
    strays: Annotated[str | None, _flag("keep", "Keep stray positions, such as faulty GPS fixes.")] = None,
) -> None:
    """Show what is understood of a mobility trace: people, duration, extent, speeds, and the sites for it.

    It reads tables, GPX, KML, GeoLife, ns-2 movements, SUMO's FCD and ns-2 export, BonnMotion and The ONE.
    A table of positions without time is people who stand still. Whatever was left out is shown as a note.

    To see what other cells cover, use `--set cell_radius_m=250`, `--set n_sites=7` or `--set sites=FILE`.

    Each flag is also a parameter of the environment: `--max-gap-s 5` is `trace_max_gap_s=5`.
    """
    from mpd2d_env.readers.inputs import site_positions_m
    from mpd2d_env.readers.traces.reading import read_trace
    from mpd2d_env.readers.traces.summary import coverage, summarise

    flags: dict[str, Any] = {
        "trace_format": format,
        "trace_frame_rate_hz": frame_rate_hz,
        "trace_columns": columns,
        "trace_enb": enb,
        "trace_coordinates": coordinates,
        "trace_metres_per_unit": metres_per_unit,
        "trace_duplicates": duplicates,
        "trace_missing": missing,
        "trace_max_gap_s": max_gap_s,
        "trace_max_speed_mps": max_speed_mps,
        "trace_strays": strays,
        "trace_decimal": decimal,
        "trace_encoding": encoding,
    }
    parameters = parameters_from(DEFAULT_ENV, config_files, settings, file)
    parameters |= {name: value for name, value in flags.items() if value is not None}
    if parameters.get("trace") is None:
        raise InputError("give a trace file, or a --config that names one")
    config = config_for(DEFAULT_ENV, parameters)
    try:
        summary = summarise(config)
    except InputError as error:
        if advised := re.search(r"set trace_(\w+)=", str(error)):
            flag = advised[1].replace("_", "-")
            raise InputError(
                f"{error}. Here a setting goes after --set, or is a flag such as --{flag}"
            ) from None
        raise
    summary |= coverage(read_trace(config), site_positions_m(config), config.cell_radius_m)
    print(json.dumps(summary) if as_json else _as_text(summary, has_own_sites=config.sites is not None))


def _as_text(summary: dict[str, Any], has_own_sites: bool) -> str:
    rows = [("format", summary["format"])]
    if summary["columns"]:
        rows.append(("columns", ", ".join(f"{role} = {name!r}" for role, name in summary["columns"].items())))
    duration = f"{summary['duration_s']:.7g} s, from {round(summary['start_s'], 3):.13g} s"
    centre = "at {:.9g}, {:.9g}".format(*summary["enb"])
    farthest = f"nobody is farther than {summary['farthest_m']:.1f} m"
    rows += [
        ("users", f"{summary['users']}, at most {summary['peak_users']} at once"),
        ("duration", "as long as the episode" if summary["still"] else duration),
        ("x", "{:.9g} to {:.9g}".format(*summary["x_range"])),
        ("y", "{:.9g} to {:.9g}".format(*summary["y_range"])),
        ("extent", "{:.1f} m by {:.1f} m".format(*summary["extent_m"])),
        ("origin" if has_own_sites else "eNB", f"{centre}; {farthest}"),
    ]
    if summary["mean_speed_mps"] is not None:
        speeds = "mean {mean_speed_mps:.2f} m/s, highest {max_speed_mps:.2f} m/s".format(**summary)
        rows.append(("speed", speeds))
    rows += _coverage_rows(summary, has_own_sites)
    rows += [("note", note) for note in summary["notes"]]
    return "\n".join(f"{name:<10}{value}" for name, value in rows)


def _coverage_rows(summary: dict[str, Any], has_own_sites: bool) -> list[tuple[str, str]]:
    count, needed = summary["sites"], summary["n_sites_to_cover"]
    cells = f"{count} {'given ' * has_own_sites}{'site covers' if count == 1 else 'sites cover'}"
    share = _percent(summary["covered_share"])
    rows = [("cells", f"at cell_radius_m={summary['cell_radius_m']:g}, {cells} {share} of the positions")]
    if needed is not None:
        verdict = f"n_sites={needed} covers the whole trace{', in place of sites' * has_own_sites}"
    else:
        verdict = f"the whole trace needs more than the limit of {MAX_SITES} sites"
        if radius_m := summary["cell_radius_to_cover_m"]:
            verdict += f"; that many cover it at cell_radius_m={radius_m}"
    rows.append(("sites", verdict))
    if shares := summary["share_by_n_sites"]:
        rows.append(("", "with " + ", ".join(f"{n}: {_percent(share)}" for n, share in shares.items())))
    return rows


def _percent(share: float) -> str:
    """Return a share as text, in which only all is 100% and only none is 0%."""
    if 0 < share < 0.005 or 0.995 <= share < 1:
        return "under 1%" if share < 0.5 else "over 99%"
    return f"{share:.0%}"
