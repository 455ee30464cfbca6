"""This module takes one cell through time: after `populate`, each interval is prepared and then played."""

import numpy as np

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.compiler.jit import leaf, routine
from mpd2d_env.model.actions import decode
from mpd2d_env.model.carry_over import keep_backlogs, keep_links
from mpd2d_env.model.judging.delivery import has_traffic
from mpd2d_env.model.judging.repair import repair
from mpd2d_env.model.judging.rewards import score
from mpd2d_env.model.judging.satisfaction import weigh
from mpd2d_env.model.radio.candidates import fill_candidates
from mpd2d_env.model.radio.site_gains import fill_site_gains
from mpd2d_env.model.radio.sites import attach
from mpd2d_env.model.tables import OUTBAND, Scores, Tables
from mpd2d_env.model.world.draws import CHANNEL, SHADOWING, SIGHT, stream_of
from mpd2d_env.model.world.files import add_files
from mpd2d_env.model.world.neighbours import connect
from mpd2d_env.model.world.population import move_on
from mpd2d_env.model.world.state import Population


@leaf
def prepare(p: Tables, people: Population, played: Scores) -> None:
    """Build the interval's problem from the people as they stand and the scores of the interval before."""
    rules, clock, head, physics = people.rules[0], people.clock[0], p.head[0], p.physics[0]
    head.interval, head.progress = clock.interval, clock.interval / clock.n_intervals
    head.has_gains, head.first_downlink_row = rules.has_own_loss, head.n_sites * rules.has_own_loss
    head.draws_gains = physics.has_channel or physics.shadowing_db > 0
    head.shadowing_stream = stream_of(clock.key, SHADOWING)
    head.sight_stream, head.channel_stream = stream_of(clock.key, SIGHT), stream_of(clock.key, CHANNEL)
    connect(people, p)
    fill_site_gains(p, people)
    attach(p, rules.handover_ratio, False)
    fill_candidates(p)
    weigh(p)
    if clock.interval == 0:
        played.totals[0].n_links = played.totals[0].n_flows = 0
    keep_links(p, played)
    if has_traffic(p):
        keep_backlogs(p, played)
        add_files(p, people)


@routine
def play(p: Tables, people: Population, action: Ints, scores: Scores, played_m: Floats) -> float:
    """Apply an action, write its scores, move the people on, and return the reward."""
    rules, n_links = people.rules[0], p.head[0].n_links
    requested, active = np.empty(n_links, np.bool_), np.empty(n_links, np.bool_)
    void = decode(p, action, rules.max_neighbours, requested)
    technology, interference, flow = repair(p, requested, active)
    score(p, active, scores)
    scores.report[0].repairs = void + technology + interference + flow
    _commit(p, scores, played_m)
    move_on(people)
    return scores.rewards[rules.reward]


@leaf
def _commit(p: Tables, scores: Scores, played_m: Floats) -> None:
    """Let an interval's outcome become the nodes' history."""
    for n in range(len(p.nodes)):
        node = p.nodes[n]
        node.satisfaction_bits, node.wifi_was_on = scores.satisfaction_bits[n], False
        node.age += node.present
        played_m[n, 0], played_m[n, 1] = node.x_m if node.present else np.nan, node.y_m
        played_m[n, 2] = node.site
    for link in scores.links[: scores.totals[0].n_links]:
        if link.mode == OUTBAND:
            p.nodes[link.tx].wifi_was_on = p.nodes[link.rx].wifi_was_on = True
