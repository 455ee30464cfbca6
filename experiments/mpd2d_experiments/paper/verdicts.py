"""The table of claims and verdicts, also under other readings of what the paper leaves open."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from mpd2d_env.arrays import Floats
from mpd2d_experiments.paper.claims import CLAIMS
from mpd2d_experiments.paper.judging import Claim, judge
from mpd2d_experiments.paper.runs import BENCHMARKS, Runs
from mpd2d_experiments.paper.trials import Trial

MARKS = "? another verdict lies within the interval. * an optimum behind it was not proved in time."
Rows = list[list[str]]  # the header first


class Variant(NamedTuple):
    parameters: dict[str, Any]
    demm_option: str = ""

    def of(self, trial: Trial) -> Trial:
        """Return the trial under this variant. One that it cannot affect stays, and is not run again."""
        parameters = self.parameters | dict(trial.parameters)
        if trial.parameter("n_intervals") == 1:
            parameters.pop("dema_mu", None)
        by_demm = self.demm_option and trial.agent in ("demm", *BENCHMARKS[:2])
        return Trial.of(f"{trial.agent}:{self.demm_option}" if by_demm else trial.agent, **parameters)


VARIANTS = {
    "defaults": Variant({}),
    "D2D loss as the cell's": Variant({"d2d_loss_db_at_1km": 128.1, "d2d_loss_exponent": 3.76}),
    "D2D exponent 3": Variant({"d2d_loss_db_at_1km": 118.0, "d2d_loss_exponent": 3.0}),  # the same at 1 m
    "cell loss +20 dB": Variant({"cell_loss_db_at_1km": 148.1}),
    "ρ = 0.2": Variant({}, "rho=0.2"),
    "ρ = 1": Variant({}, "rho=1"),
    "literal DEMM": Variant({}, "literal=true"),
    "neighbours in range": Variant({"neighbours": "in_range"}),
    "μ = 1.05": Variant({"dema_mu": 1.05}),
    "μ = 2": Variant({"dema_mu": 2.0}),
    "WiFi range 30 m": Variant({"wifi_range_m": 30.0}),
}


def claims(runs: Runs, listed: Sequence[Claim] = CLAIMS) -> pd.DataFrame:
    return pd.DataFrame([judge(claim, runs) for claim in listed])


def sensitivity(runs: Runs, variants: Mapping[str, Variant] = VARIANTS) -> pd.DataFrame:
    def under(variant: Variant) -> pd.DataFrame:
        def varied(trial: Trial, metric: str) -> Floats:
            return runs(variant.of(trial), metric)

        return claims(varied)

    tables = {name: under(variant) for name, variant in variants.items()}
    return pd.concat(tables, names=["variant"]).reset_index("variant").reset_index(drop=True)


def claim_rows(table: pd.DataFrame, listed: Sequence[Claim] = CLAIMS) -> Rows:
    rows = [["Figure", "Claim", "Paper", "Ours", "95% interval", "Verdict"]]
    for claim, row in zip(listed, table.to_dict("records"), strict=True):
        ours, low, high = (_shown(claim.form, row[name]) for name in ("ours", "low", "high"))
        interval = f"{low} to {high}" if low != high else ""
        rows.append([claim.figure, claim.subject, claim.paper.words, ours, interval, _marked(row)])
    return rows


def sensitivity_rows(table: pd.DataFrame) -> Rows:
    """Return a row for each claim whose verdict some variant changes."""
    rows = [["Figure", "Claim", "With the defaults", "Otherwise"]]
    for place, claim in enumerate(CLAIMS):
        base, *others = table[place :: len(CLAIMS)].to_dict("records")
        changes = [
            f"{row['variant']}: {_marked(row)} ({_shown(claim.form, row['ours'])})"
            for row in others
            if row["verdict"] != base["verdict"]
        ]
        if changes:
            usual = f"{_marked(base)} ({_shown(claim.form, base['ours'])})"
            rows.append([claim.figure, claim.subject, usual, "; ".join(changes)])
    return rows


def markdown(rows: Sequence[Iterable[str]]) -> str:
    header, *body = map(list, rows)
    lines = (f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *body))
    return "\n".join(lines) + f"\n\n{MARKS}\n"


def _shown(form: str, value: float) -> str:
    return "" if math.isnan(value) else form.format(value)


def _marked(row: dict[Any, Any]) -> str:
    return row["verdict"] + ("" if row["firm"] else "?") + ("*" if row["unproved"] else "")
