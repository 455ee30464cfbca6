"""Draws the learning curves of a training run, over its seeds and beside its rivals."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from matplotlib.ticker import EngFormatter

from mpd2d_agents.runs import check_alike, read_run, why_unfinished
from mpd2d_env.errors import InputError
from mpd2d_env.readers.documents import read_document
from mpd2d_experiments.metrics.declaring import label_of
from mpd2d_experiments.metrics.estimates import mean_intervals
from mpd2d_experiments.report.column import narrow, save_as_vectors
from mpd2d_experiments.report.outputs import Outputs
from mpd2d_experiments.report.style import add_legend, curve, name_setting, panels, save, styles_for
from mpd2d_experiments.report.text import write_csv
from mpd2d_experiments.running.folder import Report
from mpd2d_experiments.studies import stored_study


def rebuild_curves(runs: Sequence[Path], path: Path, outputs: Outputs) -> Report:
    """Write curves.csv, and for each metric a chart of the runs' mean with its 95% band."""
    notes = [f"{cause}." for cause in filter(None, map(why_unfinished, runs))]
    check_alike([run for run in runs if not why_unfinished(run)])
    settings = read_run(runs[0]) or {}
    begun = [run for run in runs if (run / "progress.csv").exists()]
    try:
        table = pd.concat(
            pd.read_csv(run / "progress.csv").assign(seed=(read_run(run) or {})["seed"]) for run in begun
        )
        rivals = [name.removesuffix("_reward") for name in table if name.endswith("_reward")]
        env = read_document(begun[0] / "agent.json").get("env", settings["env"])
        by_steps = table.groupby("steps")
    except (ValueError, KeyError):
        raise InputError(
            f"{runs[0] / 'progress.csv'}: it is missing or damaged, so there is nothing to draw"
        ) from None
    write_csv(table, path / "curves.csv")
    label, styles = settings["policy"], styles_for([settings["policy"], *rivals])
    seeds = f"{len(begun)} seed{'s' * (len(begun) > 1)}, {settings['validation_episodes']} episodes"
    for metric in stored_study(env).validated_metrics(table.drop(columns="seed"), rivals):
        if table[metric.name].isna().all():
            continue
        figure, (panel,) = panels(1, 1, (7, 3.6))
        estimates = mean_intervals(by_steps[metric.name])
        curve(panel, estimates.index, metric.drawn(estimates), label, styles[label])
        ends = [0, table["steps"].max()]
        for rival in rivals:  # Rivals do not learn, and every run validates on the same episodes.
            level = metric.scale * table[f"{rival}_{metric.name}"].mean()
            panel.plot(ends, [level] * 2, label=rival, linewidth=1.2, markersize=4.5, **styles[rival])
        panel.set(xlabel="Steps of training", ylabel=metric.label)
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
        add_legend(figure, [panel])
        setting = [settings["env"], label_of(settings["parameters"]), seeds]
        name_setting(figure, ", ".join(filter(None, setting)))
        save(figure, path / f"curve-{metric.name}.png", 130)
        for suffix in outputs.charts:
            save_as_vectors(narrow(figure), path / f"curve-{metric.name}.{suffix}")
    return Report({"curves": table.reset_index(drop=True)}, [], [], notes)
