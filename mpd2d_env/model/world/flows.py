"""This module lists the flows of an interval. A D2D flow is added with its pair of `neighbours`."""

from mpd2d_env.compiler.jit import inline, leaf
from mpd2d_env.model.tables import ENB, Tables
from mpd2d_env.model.world.draws import FLOW_CLOCK, FLOW_STATE, couple, uniform
from mpd2d_env.model.world.state import Population


@inline
def add_flow(people: Population, p: Tables, source: int, destination: int, exists: bool) -> None:
    """List a flow if it exists and is on. That is a Markov chain, read back to its last renewal."""
    rules, key = people.rules[0], people.clock[0].key
    if rules.flow_renewal_probability > 0 and exists:
        subject = couple(people.nodes[source].person, people.nodes[destination].person)
        since = people.clock[0].interval
        while since > 0 and uniform(key, FLOW_CLOCK, subject, since) >= rules.flow_renewal_probability:
            since -= 1
        exists = uniform(key, FLOW_STATE, subject, since) < rules.flow_on_probability
    flow = p.flows[p.head[0].n_flows]
    flow.source, flow.destination = source, destination
    p.head[0].n_flows += exists


@leaf
def add_cellular_flows(people: Population, p: Tables) -> None:
    for user in range(1, len(p.nodes)):
        add_flow(people, p, ENB, user, people.walkers[user].downlink_flow)
    for user in range(1, len(p.nodes)):
        add_flow(people, p, user, ENB, people.walkers[user].uplink_flow)
