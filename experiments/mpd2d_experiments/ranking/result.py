"""Reads a ranking from its folder, prints it, and notes where a user's agent beats the best known z."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from rich.console import Console
from rich.text import Text

from mpd2d_env.atomic import write_atomically
from mpd2d_env.errors import InputError
from mpd2d_experiments.evaluation.results import episode_label, places
from mpd2d_experiments.metrics.common import UNPROVED
from mpd2d_experiments.metrics.tables import Lineup, Tables, check_metric
from mpd2d_experiments.ranking.measuring import check_columns
from mpd2d_experiments.ranking.records import EpisodeScores, Measured, Record
from mpd2d_experiments.ranking.suite import SUITE, Suite
from mpd2d_experiments.report.outputs import CHART_FORMATS, Outputs
from mpd2d_experiments.report.terminal import NARROW, as_text, print_standings
from mpd2d_experiments.report.text import printable, write_csv
from mpd2d_experiments.report.wording import footnotes, paired_leads, place_of, standings_of, verdict
from mpd2d_experiments.running.folder import MANIFEST, Folder, Gaps, Report, TaskResults

MARGIN = 1e-6  # A z must be this much above another to beat it. Optima are proved to a tenth of that.
TABLES = ("summary", "episodes", "differences", "beaten")
# By agent and episode: a result, or the cause of a failure.
Endings = dict[tuple[str, int], EpisodeScores | str]
_BEATEN = ["agent", "seed", "interval", "objective", "best_known", "bound", "proved"]


class _Description(Lineup):
    suite: str
    board: str
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Ranking:
    """A leaderboard with the user's agents among its rows. Printing it gives the command's text."""

    summary: pd.DataFrame
    """A row for each agent, from the best down, with the columns that the manual lists."""
    episodes: pd.DataFrame
    """A row for each agent and episode, ours too."""
    differences: pd.DataFrame
    """A row for each agent and metric, with the paired difference from the reference."""
    beaten: pd.DataFrame
    """A row for each fixed state in which one of the user's agents beats the best known z."""
    suite: str
    """The suite's version and fingerprint, which a paper should cite."""
    findings: list[str]
    """Sentences that say where each of the user's agents stands, and whether it beats a best known z."""
    failures: list[str]
    """A line for each episode that failed."""
    folder: Path | None
    _tables: Tables
    _title: str
    _notes: list[str]

    def show(self, console: Console | None = None) -> None:
        """Print the ranking as wide as the terminal is, or to a console of the library rich."""
        console, reference = console or Console(highlight=False), self.summary["reference"].iloc[0]
        console.print(Text(printable(self._title), "bold"))
        marked = self.summary.index[self.summary["is_yours"]].tolist()
        print_standings(console, standings_of(self._tables, reference, console.width < NARROW), marked)
        for lines in filter(None, ([*self.findings, *verdict(self._tables)], self._notes)):
            console.print("", *(Text(printable(line)) for line in lines), sep="\n")

    def write(self, path: Path, outputs: Outputs) -> None:
        """Write the tables and the chart. Any output for a paper that the folder has is written again."""
        from mpd2d_experiments.report import charts, column, style  # Matplotlib is slow to import.

        reference, yours = self.summary["reference"].iloc[0], self.summary.set_index("agent")["is_yours"]
        for name in TABLES:
            write_csv(getattr(self, name), path / f"{name}.csv")
        if outputs.latex or (path / "summary.tex").exists():
            table = standings_of(self._tables, reference).as_latex([f"{self._title}.", *self._notes])
            write_atomically(path / "summary.tex", table)
        styles = {str(agent): style.YOURS if is_yours else style.OURS for agent, is_yours in yours.items()}
        figure = charts.ranked_chart(self._tables, paired_leads(self._tables), reference, styles)
        style.name_setting(figure, f"{self.summary['board'].iloc[0]}, suite {self.suite}")
        style.save(figure, path / "ranking.png", dpi=110)
        present = [own for own in CHART_FORMATS if (path / f"ranking.{own}").exists()]
        if formats := sorted({*outputs.charts, *present}):
            column.narrow(figure)
        for suffix in formats:
            column.save_as_vectors(figure, path / f"ranking.{suffix}")

    def __repr__(self) -> str:
        return as_text(self.show)


def rebuild_ranking(
    folder: Folder, path: Path, outputs: Outputs, reference: str | None, metric: str | None
) -> Report:
    reference, metric = reference or folder.chosen("reference") or None, metric or folder.chosen("metric")
    suite, title = Suite.read(folder.path / SUITE), folder.described_as(_Description).board
    if not (entries := [entry for entry in suite.index.boards if entry.title == title]):
        raise InputError(f"{folder.path / MANIFEST}: it is damaged: its suite has no table of {title}")
    ranking, gaps = ranking_in(folder, suite.record(entries[0]), reference, metric)
    ranking.write(path, outputs)
    tables = {name: getattr(ranking, name) for name in TABLES}
    return Report(tables, *gaps, show=lambda everything=False: ranking.show())


def ranking_in(folder: Folder, record: Record, chosen: str | None, metric: str = "") -> tuple[Ranking, Gaps]:
    """Return the ranking that a folder holds, given its board's record and any chosen reference."""
    yours, board = folder.described_as(_Description), record.board
    if {*yours.labels, *yours.agents} & {*board.agents} or len(set(yours.agents)) < len(yours.agents):
        raise InputError(f"{folder.path / MANIFEST}: it is damaged: agents: each should be there once")

    def check(columns: Measured) -> None:  # of the result that the loop below is loading
        check_columns(columns)
        if None in columns["z"] or len(columns["z"]) != len(record.replays[at.episode].z):
            raise ValueError("should have the z of every interval")

    every, endings = list(places(1, len(yours.agents), board.episodes)), Endings()
    labels = {
        at.key: episode_label(yours.agents[at.agent], {}, at.episode, board.seeds[at.episode]) for at in every
    }
    stored = TaskResults(folder, labels, check)
    for at in sorted(every):
        if ending := stored(at.key):
            scores = ending if isinstance(ending, str) else EpisodeScores.of(board, ending)
            endings[yours.agents[at.agent], at.episode] = scores
    tables = record.tables(reference := board.reference(chosen, yours.labels), yours, endings, metric)
    check_metric(metric, [tables])
    summary = _summary(tables, yours.labels, reference).assign(board=board.title, suite=yours.suite)
    findings = [place_of(tables, label, yours.labels) for label in summary["agent"][summary["is_yours"]]]
    findings += [*yours.notes, *_records_broken(beaten := _beaten(record, endings), record)]
    title = f"{board.title}: means ± 95% over the {board.episodes} episodes of the MPD2D suite {yours.suite}"
    notes, gaps = [*_notes(record, bool(yours.agents)), *footnotes(tables)], stored.gaps()
    frames = summary, tables.episodes, tables.differences, beaten
    return Ranking(*frames, yours.suite, findings, gaps.failures, folder.path, tables, title, notes), gaps


def _summary(tables: Tables, labels: list[str], reference: str) -> pd.DataFrame:
    """Return the ranked summary with the paired differences. An agent that lacks an episode has no rank."""
    summary = tables.ranked_summary.reset_index(drop=True)
    summary.insert(1, "rank", tables.ranks.reset_index(drop=True))
    summary.insert(2, "is_yours", summary["agent"].isin(labels))
    leads = paired_leads(tables).reindex(summary["agent"]).reset_index(drop=True)
    return (summary if summary["missing"].any() else summary.drop(columns="missing")).assign(
        metric=tables.ranking.name,
        reference=reference,
        difference=leads["difference"],
        difference_low=leads["low"],
        difference_high=leads["high"],
    )


def _beaten(record: Record, endings: Endings) -> pd.DataFrame:
    rows = []
    for (agent, episode), played in endings.items():
        if record.optima and isinstance(played, EpisodeScores):
            optima, seed = record.optima[episode], record.board.seeds[episode]
            states = enumerate(zip(played.z, optima.best, optima.bound, optima.proved, strict=True), 1)
            for interval, (z, best, bound, proved) in states:
                if z > best + MARGIN * abs(best):
                    rows.append((agent, seed, interval, z, best, bound, proved))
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


def _notes(record: Record, has_yours: bool) -> Iterator[str]:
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
    yours = ", and yours on your own machine" if has_yours else ""
    yield f"The CPU time is that of one decision. Ours were timed on {' and '.join(machines)}{yours}."
