"""Print every speed and memory figure as a row of a Markdown table. Run it on an otherwise idle machine."""

import argparse

from benchmarks import distributed, drawing, jobs, networks, scaling, solvers, stepping, traffic, tricks
from mpd2d_experiments.cli.interrupts import prompt_interrupts

SECTIONS = {
    "stepping": stepping.against_peers,
    "start-up": stepping.start_up,
    "scaling": scaling.ten_times_the_users,
    "traffic": traffic.steps_and_decisions,
    "sites": networks.more_sites,
    "channels": networks.other_losses,
    "drawing": drawing.against_from_scratch,
    "distributed": distributed.against_demm,
    "dense": solvers.dense,
    "crowd": solvers.crowd,
    "tricks": tricks.each_left_out,
    "jobs": jobs.two_against_one,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)}; default: all"
    )
    names = parser.parse_args().sections or list(SECTIONS)
    if not set(names) <= SECTIONS.keys():
        parser.error(f"the sections are {', '.join(SECTIONS)}")
    print("| ratio | measured | target | met | from |\n|---|---|---|---|---|")
    with prompt_interrupts():
        for name in names:
            for figure in SECTIONS[name]():
                print(figure.row(), flush=True)
