"""Print every ratio of speed and memory as a row of a Markdown table. Run it on an otherwise idle machine."""

import argparse
from pkgutil import resolve_name

from benchmarks.ratios import HEADING
from mpd2d_experiments.cli.interrupts import prompt_interrupts

# A section is imported only when it is asked for, since some need torch or the MILP.
SECTIONS = {
    "stepping": "stepping:against_peers",
    "scores": "stepping:scores_as_action",
    "start-up": "stepping:start_up",
    "first-run": "first_run:compiling",
    "scaling": "scaling:ten_times_the_users",
    "traffic": "traffic:steps_and_decisions",
    "city": "city:contributions_and_decisions",
    "spectrum-steps": "spectrum:steps",
    "spectrum-solvers": "spectrum:solvers",
    "standard": "standard:networks_and_cars",
    "sites": "networks:more_sites",
    "channels": "networks:other_losses",
    "drawing": "drawing:against_from_scratch",
    "distributed": "distributed:against_demm",
    "dense": "solvers:dense",
    "crowd": "solvers:crowd",
    "tricks": "tricks:each_left_out",
    "jobs": "jobs:two_against_one",
}
COMPARISONS = {"ns3": "ns3:compare", "nasir-guo": "nasir_guo:compare"}  # These print tables of their own.

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument(
        "sections",
        nargs="*",
        metavar="SECTION",
        help=f"of {', '.join(SECTIONS)}; default: all. "
        "Or ns3 or nasir-guo, which compare with other people's results",
    )
    names = parser.parse_args().sections or list(SECTIONS)
    if not set(names) <= {*SECTIONS, *COMPARISONS}:
        parser.error(f"the sections are {', '.join([*SECTIONS, *COMPARISONS])}")
    sections = [resolve_name(f"benchmarks.{SECTIONS[name]}") for name in names if name in SECTIONS]
    with prompt_interrupts():
        for name in filter(COMPARISONS.__contains__, names):
            resolve_name(f"benchmarks.{COMPARISONS[name]}")()
        if sections:
            print(HEADING)
        for section in sections:
            for ratio in section():
                print(ratio.row(), flush=True)
