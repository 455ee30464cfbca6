"""This module reads a ranking from its folder, and puts into words where the user's agents stand."""

import io
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd
from rich.console import Console
from rich.text import Text

from mpd2d_env.errors import InputError
from mpd2d_experiments.engine.folder import MANIFEST, Folder
from mpd2d_experiments.engine.inventory import Gaps, Inventory
from mpd2d_experiments.evaluation.outline import Place, episode_label, places
from mpd2d_experiments.evaluation.standings import lead_metric, paired_leads, standings_of
from mpd2d_experiments.evaluation.terminal import NARROW, print_standings
from mpd2d_experiments.evaluation.wording import footnotes, number
from mpd2d_experiments.metrics.common import UNPROVED
from mpd2d_experiments.metrics.tables import Tables
from mpd2d_experiments.output.runs import difference_over_runs
from mpd2d_experiments.output.text import printable
from mpd2d_experiments.suite.files import SUITE, Suite
from mpd2d_experiments.suite.playing import check_columns
from mpd2d_experiments.suite.records import Played, Record
from mpd2d_experiments.suite.tables import Guests, Results, reference_of, tables_of

MARGIN = 1e-6  # A z must be this much above another to beat it. Optima are proved to a tenth of that.
TEXT_WIDTH = 110
_BEATEN = ["agent", "seed", "interval", "objective", "best_known", "bound", "proved"]


class _Description(Guests):
    suite: str
    board: str
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Ranking:
    """This is a leaderboard with the user's agents among its rows. Printing it gives the command's text."""

    summary: pd.DataFrame
    """It has a row for each agent, from the best down, with the columns that docs/ranking.md lists."""
    episodes: pd.DataFrame
    """It has a row for each agent and episode, ours too."""
    differences: pd.DataFrame
    """It has a row for each agent and metric, with the paired difference from the reference."""
    beaten: pd.DataFrame
    """It has a row for each fixed state in which one of the user's agents beats the best known z."""
    suite: str
    """This is the suite's version and fingerprint, which a paper should cite."""
    findings: list[str]
    """These sentences say where each of the user's agents stands, and whether it beats a best known z."""
    failures: list[str]
    """It has a line for each episode that failed."""
    folder: Path | None
    shown: "Shown" = field(kw_only=True)
    """This holds what the text, the chart and the table for LaTeX are made from."""

    def show(self, console: Console | None = None) -> None:
        """Print the ranking, as wide as the terminal is.

        Args:
            console: A console of the library rich, in place of standard output.
        """
        console, shown = console or Console(highlight=False), self.shown
        console.print(Text(printable(shown.title), "bold"))
        marked = self.summary.index[self.summary["is_yours"]].tolist()
        print_standings(console, standings_of(shown.tables, shown.reference, console.width < NARROW), marked)
        for lines in filter(None, (self.findings, shown.notes)):
            console.print("", *(Text(printable(line)) for line in lines), sep="\n")

    def __repr__(self) -> str:
        self.show(
            Console(file=(text := io.StringIO()), width=TEXT_WIDTH, force_jupyter=False, force_terminal=False)
        )
        return text.getvalue().rstrip()


@dataclass(frozen=True, eq=False)
class Shown:
    tables: Tables
    reference: str
    title: str
    notes: list[str]
    gaps: Gaps


def ranking_in(
    folder: Folder, chosen: str | None, record: Record | None = None, causes: Mapping[str, str] | None = None
) -> Ranking:
    """Return a folder's ranking. The board's `record` and the failures' `causes` are read if not given."""
    guests = folder.description(_Description)
    record = record or _kept_record(folder, guests.board)
    board, labels = record.board, list(dict.fromkeys(guests.runs.get(run, run) for run in guests.agents))
    if {*labels, *guests.agents} & {*board.agents} or len(set(guests.agents)) < len(guests.agents):
        raise InputError(f"{folder.path / MANIFEST}: it is damaged: agents: each should be there once")
    reference = reference_of(board, labels, chosen)
    results, gaps = _results(folder, guests, record, causes)
    tables = tables_of(record, reference, guests, results)
    summary, beaten = _summary(tables, labels, reference), _beaten(record, results)
    summary = summary.assign(board=board.title, suite=guests.suite)
    findings = [_place(tables, summary, label) for label in summary["agent"][summary["is_yours"]]]
    title = f"{board.title}: means ± 95% over the {board.episodes} episodes of the MPD2D suite {guests.suite}"
    return Ranking(
        summary, tables.episodes, tables.differences, beaten, guests.suite,
        [*findings, *guests.notes, *_records_broken(beaten, record)], gaps.failures, folder.path,
        shown=Shown(tables, reference, title, [*_notes(record, bool(labels)), *footnotes(tables)], gaps),
    )  # fmt: skip


def _kept_record(folder: Folder, title: str) -> Record:
    suite = Suite.read(folder.path / SUITE)
    for entry in (entry for entry in suite.index.boards if entry.title == title):
        return suite.record(entry)
    raise InputError(f"{folder.path / MANIFEST}: it is damaged: its suite has no table of {title}")


def _results(
    folder: Folder, guests: Guests, record: Record, causes: Mapping[str, str] | None
) -> tuple[Results, Gaps]:
    def check(columns: dict[str, list[float | None]]) -> None:
        """Check the result that the loop below is loading, which is that of the place `at`."""
        check_columns(columns)
        if None in columns["z"] or len(columns["z"]) != len(record.replays[at.episode].z):
            raise ValueError("should have the z of every interval")

    every: list[Place] = list(places(1, len(guests.agents), record.board.episodes))
    seeds = record.board.seeds
    labels = {
        at.key: episode_label(guests.agents[at.agent], {}, at.episode, seeds[at.episode]) for at in every
    }
    inventory, results = Inventory(replace(folder, check=check), labels, causes), {}
    for at in sorted(every):
        measured = inventory.load(at.key)
        ending = Played.of(record.board, measured) if measured else inventory.cause_of(at.key)
        if ending is not None:
            results[guests.agents[at.agent], at.episode] = ending
    return results, inventory.gaps()


def _summary(tables: Tables, labels: list[str], reference: str) -> pd.DataFrame:
    """Return the ranked summary with the paired differences. An agent that lacks an episode has no rank."""
    summary = tables.ranked_summary.reset_index(drop=True)
    scores = summary[tables.ranking.name].where(summary["failed"] + summary["missing"] == 0)
    summary.insert(1, "rank", scores.rank(method="min", ascending=False).astype("Int64"))
    summary.insert(2, "is_yours", summary["agent"].isin(labels))
    leads = paired_leads(tables).reindex(summary["agent"]).reset_index(drop=True)
    return (summary if summary["missing"].any() else summary.drop(columns="missing")).assign(
        metric=tables.ranking.name,
        reference=reference,
        difference=leads["difference"],
        difference_low=leads["low"],
        difference_high=leads["high"],
    )


def _place(tables: Tables, summary: pd.DataFrame, label: str) -> str:
    """Say where an agent stands among those that know as much, and how far it is from our nearest rows."""
    own = summary.set_index("agent").loc[label]
    if pd.isna(own["rank"]):
        return f"{label} has no place, because it has not played every episode."
    peers, kind = summary[summary["rank"].notna()], "agents"
    if "knowledge" in summary:
        peers = peers[peers["knowledge"] == own["knowledge"]]
        kind = f"agents with {own['knowledge']} knowledge"
    is_above, ours = peers["rank"] < own["rank"], ~peers["is_yours"]
    nearest = [*peers["agent"][ours & is_above][-1:], *peers["agent"][ours & ~is_above][:1]]
    gaps = " and ".join(_gap(tables, label, other) for other in nearest)
    place = f"{label} is number {is_above.sum() + 1} of {len(peers)} {kind}."
    return f"{place} It is {gaps}." if gaps else place


def _gap(tables: Tables, label: str, other: str) -> str:
    episodes, metric = tables.episodes, lead_metric(tables.ranking)
    scores = (
        episodes[episodes["agent"] == agent][metric.name]
        .to_numpy(float)
        .reshape(-1, episodes["seed"].nunique())
        for agent in (label, other)
    )
    lead, low, high = difference_over_runs(*scores)
    size = number(abs(lead), metric) + ("" if math.isnan(high) else f" ± {number(high - lead, metric)}")
    if lead == 0:
        return f"level with {other}"
    words = f"{size} {metric.unit} {'ahead of' if lead > 0 else 'behind'} {other}".replace("  ", " ")
    return words if low > 0 or high < 0 else f"{words} (not significant)"


def _beaten(record: Record, results: Results) -> pd.DataFrame:
    rows = [
        (agent, record.board.seeds[episode], interval, z, best, bound, proved)
        for (agent, episode), played in results.items()
        if record.optima and isinstance(played, Played)
        for optima in [record.optima[episode]]
        for interval, (z, best, bound, proved) in enumerate(
            zip(played.z, optima.best, optima.bound, optima.proved, strict=True), 1
        )
        if z > best + MARGIN * abs(best)
    ]
    return pd.DataFrame(rows, columns=_BEATEN).astype(dict.fromkeys(_BEATEN[3:6], float))


def _records_broken(beaten: pd.DataFrame, record: Record) -> Iterator[str]:
    for agent, own in beaten.groupby("agent", sort=False):
        most = 100 * ((own["objective"] - own["best_known"]) / own["best_known"].abs()).max()
        yield (
            f"{agent} beats the best known z in {len(own)} of the {record.n_states} fixed states, by up to "
            f"{most:.2g}%. Its share is above 100% in those states, which the table `beaten` lists."
        )
        above_the_bound = own["objective"] > own["bound"] + MARGIN * own["bound"].abs()
        if impossible := (own["proved"] | above_the_bound).sum():
            yield (
                f"In {impossible} of them it is above a proved optimum or bound. That cannot be, unless the "
                "agent changes its problem or MPD2D has a fault. Please report it before you publish this."
            )


def _notes(record: Record, has_guests: bool) -> Iterator[str]:
    if record.optima:
        yield (
            "The fixed-state share is the objective z over the optimum's, in the same "
            f"{record.n_states} states for every agent. The other columns are of each agent's own episodes."
        )
    if record.unproved:
        yield (
            f"{UNPROVED} In {record.unproved} of those states no optimum is proved. There the share is of "
            "the best z known, and may be too high."
        )
    machines = sorted({row.versions.get("platform", "an unknown machine") for row in record.rows.values()})
    yours = ", and yours on your own machine" if has_guests else ""
    yield f"The CPU time is that of one decision. Ours were timed on {' and '.join(machines)}{yours}."
