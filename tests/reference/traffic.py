"""A plain, slow transcription of the traffic in docs/traffic-and-city.md, on top of that of the model.

It shares no code with the package. A backlog lists bits by age, oldest first, and a path is a tuple of hops.
"""

from collections import Counter
from types import SimpleNamespace

from tests.reference.model import Model, jain

ROUNDING = 1e-12


class TrafficModel(Model):
    """One interval of a snapshot of either format, with or without a backlog."""

    def __init__(self, snapshot):
        super().__init__(snapshot)
        self.setup_s = snapshot.get("config", {}).get("link_setup_s", 0)
        self.links_were_on = {tuple(link) for link in snapshot.get("links_were_on", [])}
        self.backlog = (
            dict(zip(self.flows, snapshot["backlog"], strict=True)) if "backlog" in snapshot else None
        )

    def resource_of(self, hop):
        return ("band", *self.band_of(hop)) if 0 in hop else hop

    def new_links(self, links):
        return {link for link in links if link[2] != "cellular" and link not in self.links_were_on}

    def rate(self, link, links):
        up_for = 1 - self.setup_s / self.c.interval_s if link in self.new_links({link}) else 1
        return up_for * super().rate(link, links)

    def bits_by_path(self, links):
        if self.backlog is None:
            return super().bits_by_path(links)
        live = [(flow, tuple(path)) for flow in self.flows for path in self.live_paths(flow, links)]
        return self.fill(live, self.hop_rates(links))

    def fill(self, live, capacity):
        sent = dict.fromkeys(live, 0)
        left = {flow: sum(self.backlog[flow]) for flow in self.flows}
        room = {self.resource_of(hop): 1 for hop in capacity}
        usable = [(flow, path) for flow, path in sent if all(capacity[hop] > 0 for hop in path)]

        def send(flow, path, bits):
            sent[flow, path] += bits
            left[flow] -= bits
            for hop in path:
                room[self.resource_of(hop)] -= bits / capacity[hop]

        def is_open(flow, path):
            has_bits = left[flow] > ROUNDING * sum(self.backlog[flow])
            return has_bits and all(room[self.resource_of(hop)] > ROUNDING for hop in path)

        for flow, path in usable:
            if 0 not in path[0] and len(path) == 1:
                send(flow, path, min(left[flow], capacity[path[0]]))
        through_enb = [(flow, path) for flow, path in usable if 0 in path[0] or len(path) > 1]
        while open_paths := [each for each in through_enb if is_open(*each)]:
            paths_of = Counter(flow for flow, _ in open_paths)
            pace = {
                (flow, path): min(capacity[hop] for hop in path if 0 in hop) / paths_of[flow]
                for flow, path in open_paths
            }
            draining, filling = Counter(), Counter()
            for flow, path in open_paths:
                draining[flow] += pace[flow, path]
                for hop in path:
                    filling[self.resource_of(hop)] += pace[flow, path] / capacity[hop]
            until_one_closes = min(
                *(left[flow] / draining[flow] for flow in draining),
                *(room[resource] / filling[resource] for resource in filling),
            )
            for flow, path in open_paths:
                send(flow, path, pace[flow, path] * until_one_closes)
        return sent

    def fates(self, links, next_flows=None):
        """What becomes of each flow's backlog. Without `next_flows`, every flow goes on."""
        fates = {}
        for flow, carried in zip(self.flows, self.delivered_bits(links), strict=True):
            rest, to_take, bit_seconds = list(self.backlog[flow]), carried, 0
            for place, bits in enumerate(rest):
                taken = min(bits, to_take)
                rest[place], to_take = bits - taken, to_take - taken
                bit_seconds += taken * (len(rest) - 1 - place) * self.c.interval_s
            goes_on = next_flows is None or flow in next_flows
            fates[flow] = SimpleNamespace(
                carried=carried,
                bit_seconds=bit_seconds,
                lost=rest[0] if goes_on else sum(rest),
                kept=rest[1:] if goes_on else [],
            )
        return fates


class Books:
    """The figures of an episode, fed one interval at a time."""

    def __init__(self):
        self.kept, self.carried, self.lost = {}, Counter(), Counter()

    def close_interval(self, model, links, staying, next_flows):
        """The traffic keys of `info`. `staying` has the users who are still there in the next interval."""
        going_on = {flow for flow in next_flows if set(flow) <= {0, *staying}}
        fates = model.fates(links, going_on)
        offered = sum(sum(row) - sum(self.kept.get(flow, [])) for flow, row in model.backlog.items())
        for flow, fate in fates.items():
            for end in flow:
                self.carried[end] += fate.carried
                self.lost[end] += fate.lost
        settled = {user: self.carried[user] + self.lost[user] for user in model.users}
        shares = [self.carried[user] / bits for user, bits in settled.items() if bits > 0]
        for user in set(model.users) - set(staying):
            self.carried[user] = self.lost[user] = 0
        self.kept = {flow: fate.kept for flow, fate in fates.items() if flow in going_on}

        carried, per_mbps = sum(fate.carried for fate in fates.values()), model.c.interval_s * 1e6
        return {
            "offered_mbps": offered / per_mbps,
            "delivered_mbps": carried / per_mbps,
            "lost_mbps": sum(fate.lost for fate in fates.values()) / per_mbps,
            "backlog_mbit": sum(map(sum, self.kept.values())) / 1e6,
            "delay_s": sum(fate.bit_seconds for fate in fates.values()) / carried if carried else 0,
            "new_links": len(model.new_links(links)),
            "jain_on_time": jain(shares) if any(shares) else 0,
        }
