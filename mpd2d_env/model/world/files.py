"""With traffic, files arrive for each flow at the start of an interval."""

from mpd2d_env.compiler.jit import leaf, optional
from mpd2d_env.model.tables import ENB, Tables
from mpd2d_env.model.world.draws import FILES, couple, poisson
from mpd2d_env.model.world.state import Population


@optional
@leaf
def add_files(p: Tables, people: Population) -> None:
    """Write the youngest bits of every backlog. They depend on the two people and the interval alone."""
    rules, clock = people.rules[0], people.clock[0]
    for f in range(p.head[0].n_flows):
        source, destination = p.flows[f].source, p.flows[f].destination
        mean = rules.mean_d2d_files
        if ENB in (source, destination):
            mean = rules.mean_downlink_files if source == ENB else rules.mean_uplink_files
        subject = couple(people.nodes[source].person, people.nodes[destination].person)
        p.backlog_bits[f, -1] = rules.file_bits * poisson(clock.key, FILES, subject, clock.interval, mean)
