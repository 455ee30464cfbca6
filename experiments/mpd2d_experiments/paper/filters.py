"""The figures that compare DEMA with EMA, as in Appendix A and in a cell where users come and go."""

import numpy as np

from mpd2d_env.arrays import Floats
from mpd2d_env.satisfaction import MEMORIES, satisfaction_series
from mpd2d_experiments.paper.chart import Chart, Curve, Panel, exact, lead_over_time, over_time
from mpd2d_experiments.paper.runs import Runs, churn
from mpd2d_experiments.report.style import SPARE, STYLES

MU = 1.2
STEP = np.array([0.1] + [1.0] * 8)
# The paper says of its series only that it has 40 intervals and that the first three are above 0.8.
CHANGING = np.repeat([0.9, 0.3, 0.7, 0.2, 1.0, 0.5], [3, 5, 7, 8, 8, 9])
_LOOKS = {"dema": ("DEMA", SPARE[0]), "ema": ("EMA", SPARE[1])}


def filtered(series: Floats, memory: str, mu: float = MU) -> Floats:
    """Return the satisfaction F after each interval of a series, by the environment's own filter."""
    return satisfaction_series(series, mu, memory)


def weights(runs: Runs) -> Chart:
    """Chart each interval's weight, which is the filter's last value when only that interval is 1."""

    def line(memory: str, mu: float) -> Curve:
        return exact(*_LOOKS[memory], np.array([filtered(one, memory, mu)[-1] for one in np.eye(len(STEP))]))

    panels = [
        Panel(title, "Weight after 9 slots", [line("dema", mu), line("ema", mu)], {"ylim": (0, None)})
        for title, mu in (("μ = 1.2, α = 1/6", 1.2), ("μ = 1.5, α = 1/3", 1.5))
    ]
    return Chart("The weights of DEMA and EMA", "Slot", panels)


def response(title: str, series: Floats, runs: Runs) -> Chart:
    curves = [
        exact("Utility", STYLES["cellular"] | {"drawstyle": "steps-mid"}, series),
        exact(*_LOOKS["dema"], filtered(series, "dema")),
        exact("EMA (Eq. A.2)", _LOOKS["ema"][1], filtered(series, "ema")),
        exact("EMA from 0", SPARE[3], filtered(np.r_[0.0, series], "ema")[1:]),
    ]
    panel = Panel(f"{title}, μ = {MU}", "Satisfaction after the slot", curves, {"ylim": (0, 1.05)})
    return Chart(f"DEMA and EMA {title.lower()}", "Slot", [panel])


def short_lives(runs: Runs) -> Chart:
    trials = {memory: churn("demm", memory=memory) for memory in MEMORIES}
    errors = [over_time(runs, *_LOOKS[memory], trials[memory], "forecast_error") for memory in _LOOKS]
    leads = [
        lead_over_time(runs, *_LOOKS[memory], trials[memory], trials["none"], "jain_of_stays")
        for memory in _LOOKS
    ]
    by_age = {"xlabel": "Time since arrival (s)", "ylim": (0, None)}
    by_stay = {"xlabel": "Longest stay counted (s)"}
    panels = [
        Panel("How far F is from the next utility", "Mean |ln(F / next utility)|", errors, by_age),
        Panel("Fairness among users who leave early", "Index gain over equal weights", leads, by_stay),
    ]
    return Chart("DEMA against EMA for short-lived users", "Time in the cell (s)", panels)
