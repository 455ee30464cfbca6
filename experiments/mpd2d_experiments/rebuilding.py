"""`rebuild_report`: the outputs of any experiment's folder, from what is stored in it."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from mpd2d_agents.names import runs_in
from mpd2d_agents.runs import RUN
from mpd2d_env.atomic import write_atomically
from mpd2d_env.errors import InputError
from mpd2d_experiments.evaluation.api import rebuild_evaluation
from mpd2d_experiments.paper.reproduction import rebuild_paper
from mpd2d_experiments.ranking.leaderboard import rebuild_leaderboard
from mpd2d_experiments.ranking.result import rebuild_ranking
from mpd2d_experiments.report.outputs import CHART_FORMATS, Outputs
from mpd2d_experiments.running.folder import MANIFEST, PARTIAL, Folder, Report, stored

OWNER = ".report-of"  # in a folder given as `out`: the fingerprint of the experiment whose outputs it holds


def rebuild_report(
    folder: str | Path,
    out: str | Path | None = None,
    *,
    gif: Sequence[str] = (),
    reference: str | None = None,
    charts: Sequence[str] = (),
    latex: bool = False,
    metric: str | None = None,
) -> Report:
    """Rebuild the report and the tables of a folder of `mpd2d evaluate`, `rank`, `paper` or `leaderboard`.

    For a folder of `mpd2d train` it draws the learning curves.
    The folder can be of any release so far, and need not be finished. Nothing is played.

    Args:
        folder: The experiment's folder, which has its experiment.json.
        out: Write everything here, and nothing into `folder`. Without it the report and its pictures are
            replaced in `folder`, whose own tables and results stay as they are.
        gif: Agents of an evaluation whose first episode is saved as an animation.
        reference: The agent of an evaluation or a ranking from which differences are now taken.
        charts: The formats, of `pdf` and `svg`, in which their charts are saved for a paper.
        latex: Whether their ranked summary is saved as a table for LaTeX.
        metric: The column or key of `info` by which an evaluation or a ranking is now ranked.

    Returns:
        The tables, the files that were written, and all that the folder lacks.
    """
    path, outputs = Path(folder).expanduser(), Outputs.of(gif, charts, latex)
    runs = runs_in(path) or [path] * (path / RUN).is_file()
    of_training = {"experiment": {"command": "train"}, "fingerprint": str(path.resolve())}
    source = Folder(path, of_training) if runs else stored(folder)
    command = source.manifest["experiment"].get("command")
    if command not in (commands := ("evaluate", "rank", "train", "paper", "leaderboard")):
        raise InputError(
            f"{source.path / MANIFEST}: command: this release knows {', '.join(commands)}, got {command!r}"
        )
    of_both = ("charts", "latex", "reference", "metric")
    takes = {"evaluate": ("gif", *of_both), "rank": of_both, "train": ("charts",)}
    for name, asked in (outputs._asdict() | {"reference": reference, "metric": metric}).items():
        if asked and name not in takes.get(command, ()):
            kinds = "an evaluation" + " or a ranking" * (name != "gif")
            raise InputError(f"{name}: only {kinds} takes it, and this folder is of mpd2d {command}")
    target = source.path if out is None else Path(out).expanduser()
    in_place = target.exists() and target.samefile(source.path)
    if target.exists() and not target.is_dir():
        raise InputError(f"{target}: the output should be a folder, and this is a file")
    if not in_place and (target / MANIFEST).exists():
        raise InputError(f"{target}: it is an experiment's own folder; choose another for the output")

    with tempfile.TemporaryDirectory(prefix="mpd2d-") as scratch:
        if runs:
            from mpd2d_experiments.learning_curves import rebuild_curves  # Matplotlib is slow to import.

            rebuilt = rebuild_curves(runs, Path(scratch), outputs)
        elif command in takes:
            rebuild = rebuild_evaluation if command == "evaluate" else rebuild_ranking
            rebuilt = rebuild(source, Path(scratch), outputs, reference, metric)
        else:
            rebuilt = (rebuild_paper if command == "paper" else rebuild_leaderboard)(source, Path(scratch))
        if reference or metric:
            rebuilt.notes.extend(_left_with_their_reference(source.path, outputs))
        drafts = sorted(filter(Path.is_file, Path(scratch).rglob("*")))
        files = {target / draft.relative_to(scratch): draft for draft in drafts}
        try:
            if in_place:
                files = _beside_the_originals(files, rebuilt)
            else:
                _claim(target, source, list(files))
            for path, draft in files.items():
                write_atomically(path, draft.read_bytes())
        except OSError as error:
            raise InputError(
                f"{target}: cannot be written to ({error.strerror}); name another folder with --out"
            ) from None
    return replace(rebuilt, written=list(files))


def _left_with_their_reference(folder: Path, outputs: Outputs) -> Iterator[str]:
    if any((folder / f"ranking.{suffix}").exists() for suffix in CHART_FORMATS) and not outputs.charts:
        yield "The charts in PDF or SVG stay as they were unless --charts is given too."
    if (folder / "summary.tex").exists() and not outputs.latex:
        yield "summary.tex stays as it was unless --latex is given too."


def _beside_the_originals(files: dict[Path, Path], rebuilt: Report) -> dict[Path, Path]:
    """Return what to write into the experiment's own folder, and from which file, so that nothing is lost.

    A table is only put back if it is gone, and never in part, as no later report could then complete it.
    """
    chosen = {}
    for path, draft in files.items():
        if path.suffix == ".csv" and path.stem != "curves" and (path.exists() or rebuilt.missing):
            continue
        original = path.with_stem(f"{path.stem}-original")
        if _is_partial(draft) and path.exists() and not _is_partial(path) and not original.exists():
            chosen[original] = path
            rebuilt.notes.append(f"The earlier {path.name} may show more, and is kept as {original.name}.")
        chosen[path] = draft
    return chosen


def _is_partial(path: Path) -> bool:
    return path.suffix in (".html", ".md") and path.read_bytes().rstrip().endswith(PARTIAL.encode())


def _claim(target: Path, source: Folder, paths: Sequence[Path]) -> None:
    """Outside the experiment's folder, only an earlier report of the same experiment is replaced."""
    owner, ours = target / OWNER, source.manifest["fingerprint"].encode(errors="replace")
    if not (owner.exists() and owner.read_bytes() == ours):
        for path in filter(Path.exists, paths):
            raise InputError(f"{path}: exists, and is of no report of this experiment; choose another --out")
        write_atomically(owner, ours)
