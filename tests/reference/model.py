"""A plain, slow transcription of docs/model.md and traffic-and-city.md: the kernels' oracle in the tests.

It shares no code with the package. Links are (tx, rx, mode) tuples and allocations are sets of them.
"""

import functools
import math
from itertools import pairwise
from types import SimpleNamespace

from scipy.optimize import brentq

DEFAULTS = {
    "carrier_hz": 800e6, "bandwidth_hz": 20e6, "overlay_portion": 0.3, "interval_s": 2,
    "wifi_activation_s": 300e-6, "wifi_rate_bps": 60e6, "noise_dbm_per_hz": -174, "sinr_threshold_db": 15,
    "cell_loss_db_at_1km": 128.1, "cell_loss_exponent": 3.76,
    "d2d_loss_db_at_1km": 148, "d2d_loss_exponent": 4,
    "enb_power_dbm": 44, "ue_power_dbm": 24, "d2d_power_dbm": 10, "lte_baseline_w": 1.28804,
    "wifi_idle_w": 0.0772, "wifi_active_w": 0.13286, "wifi_tx_w": 0.46, "wifi_rx_w": 0.44,
    "energy_cost_bit_per_j": 1, "dema_mu": 1.2, "satisfaction_floor_bits": 1e4, "memory": "dema",
    "wifi_range_m": None, "lte_overhead": 0, "wifi_power_dbm": None, "wifi_carrier_hz": 5e9,
}  # fmt: skip
CQI = [
    0, 0.1523, 0.2344, 0.3770, 0.6016, 0.8770, 1.1758, 1.4766,
    1.9141, 2.4063, 2.7305, 3.3223, 3.9023, 4.5234, 5.1152, 5.5547,
]  # fmt: skip
WIFI_SHARES = {-65: 1, -66: 0.93, -70: 0.78, -74: 0.58, -77: 0.47, -79: 0.33, -81: 0.26, -82: 0.18}
D2D_MODES = ("underlay", "overlay", "outband")
SCHEME_MODES = {
    "mpd2d": D2D_MODES,
    "fbd2d": D2D_MODES,
    "cellular": (),
    "underlay": ("underlay",),
    "overlay": ("overlay",),
    "wifi": ("outband",),
}


def watts(dbm):
    return 10 ** (dbm / 10) / 1000


def efficiency(snr):
    gap = -math.log(5 * 5e-5) / 1.5
    return max(e for e in CQI if e <= math.log2(1 + snr / gap))


@functools.cache
def no_collision_share(k):
    def excess(tau):
        p = 1 - (1 - tau) ** (k - 1)
        return tau - 2 / (17 + 16 * p * sum((2 * p) ** i for i in range(6)))

    tau = brentq(excess, 1e-9, 0.5, xtol=1e-16)
    return k * tau * (1 - tau) ** (k - 1) / (1 - (1 - tau) ** k)


def jain(values):
    values = [max(value, 0) for value in values]
    return sum(values) ** 2 / (len(values) * sum(v * v for v in values)) if any(values) else math.nan


def wifi_senders(links):
    return [tx for tx, _, mode in links if mode == "outband"]


class Model:
    def __init__(self, snapshot):
        self.c = c = SimpleNamespace(**DEFAULTS | snapshot.get("config", {}))
        self.snapshot = snapshot
        for name in ("site_gain", "noise_at", "tolerance", "hears"):  # Every allocation asks for these again.
            setattr(self, name, functools.cache(getattr(self, name)))
        self.positions = [(0, 0), *snapshot["positions"]]
        self.users = [u for u in range(1, len(self.positions)) if u not in snapshot.get("absent", [])]
        self.neighbours = {u: [] for u in self.users}
        for a, b in snapshot["neighbours"]:
            self.neighbours[a].append(b)
            self.neighbours[b].append(a)
        self.sites = snapshot.get("sites", [(0, 0)])
        strongest = [
            max(range(len(self.sites)), key=lambda s, u=u: self.site_gain(u, s, "from"))
            for u in range(1, len(self.positions))
        ]
        self.serving = [None, *snapshot.get("serving", strongest)]
        self.flows = [tuple(flow) for flow in snapshot["flows"]]
        self.paths = {flow: [list(pairwise(nodes)) for nodes in self._routes(*flow)] for flow in self.flows}
        self.noise = watts(c.noise_dbm_per_hz) * c.bandwidth_hz
        self.elements = (1 - c.lte_overhead) * 0.84 * c.bandwidth_hz * c.interval_s
        hops = {hop for paths in self.paths.values() for path in paths for hop in path}
        self.candidates = sorted((*hop, mode) for hop in hops for mode in self._modes(hop))
        self.d2d_senders = {tx for tx, _, mode in self.candidates if mode != "cellular"}
        self.legacy = {(*hop, "cellular") for paths in self.paths.values() for hop in paths[0]}

        self.weights = [1] * len(self.positions)  # the legacy allocation's utilities do not depend on them
        legacy_utilities = self.plan(self.legacy).utilities
        first = [sum(legacy_utilities[1:]) / max(len(self.users), 1)] * len(self.positions)
        self.satisfaction = snapshot.get("satisfaction", first)
        divisors = first if c.memory == "none" else self.satisfaction
        self.weights = [1 / max(f, c.satisfaction_floor_bits) for f in divisors]

    def _routes(self, s, d):
        if s == 0 or d == 0:
            relays = [r for r in sorted(self.neighbours[s + d]) if self.serving[r] == self.serving[s + d]]
            return [(s, d), *((s, r, d) for r in relays)]
        return [(s, 0, d), (s, d)] if d in self.neighbours[s] else [(s, 0, d)]

    def _modes(self, hop):
        if 0 in hop:
            return ["cellular"]
        if self.signal((*hop, "underlay")) / 10 ** (self.c.sinr_threshold_db / 10) - self.noise < 0:
            return ["outband"]
        return D2D_MODES if self.c.overlay_portion > 0 else ["underlay", "outband"]

    # Radio

    def formula(self, here, there, at_1km, exponent):
        km, carrier_db = max(math.dist(here, there), 1) / 1000, 20 * math.log10(self.c.carrier_hz / 2e9)
        return 10 ** (-(at_1km + 10 * exponent * math.log10(km) + carrier_db) / 10)

    def site_gain(self, user, site, way):
        """`way` is "to" the site or "from" it."""
        c, given = self.c, self.snapshot
        if "gains_to_sites" in given:
            return given.get(f"gains_{way}_sites", given["gains_to_sites"])[user - 1][site]
        if "gains" in given:
            return given["gains"][user][0] if way == "to" else given["gains"][0][user]
        return self.formula(
            self.positions[user], self.sites[site], c.cell_loss_db_at_1km, c.cell_loss_exponent
        )

    def gain(self, a, b):
        c = self.c
        if a == b:
            return 0
        if 0 in (a, b):
            return self.site_gain(a + b, self.serving[a + b], "to" if b == 0 else "from")
        if "gains" in self.snapshot:
            return self.snapshot["gains"][a][b]
        return self.formula(self.positions[a], self.positions[b], c.d2d_loss_db_at_1km, c.d2d_loss_exponent)

    def site_of(self, hop):
        return self.serving[hop[0] + hop[1]]

    def band_of(self, hop):
        """Of a cellular hop: its site, and whether it is the downlink."""
        return self.site_of(hop), hop[0] == 0

    def flows_in_band(self, hop):
        """By their legacy paths."""
        ends = [flow[hop[0] == 0] for flow in self.flows]
        return sum(self.serving[user] == self.site_of(hop) for user in ends)

    def noise_at(self, link):
        tx, rx, mode = link
        if mode != "cellular":
            return self.noise
        own, heard = self.site_of(link), 0
        for other in set(range(len(self.sites))) - {own}:
            sources = [source for source, _ in self.flows if self.serving[source] == other]
            if tx == 0:
                heard += self.site_gain(rx, other, "from")
            elif sources:
                heard += sum(self.site_gain(source, own, "to") for source in sources) / len(sources)
        return self.noise + self.power(link) * heard

    def power(self, link):
        tx, rx, _ = link
        return watts(
            self.c.enb_power_dbm if tx == 0 else self.c.ue_power_dbm if rx == 0 else self.c.d2d_power_dbm
        )

    def signal(self, link):
        return self.power(link) * self.gain(link[0], link[1])

    def tolerance(self, link):
        return max(self.signal(link) / 10 ** (self.c.sinr_threshold_db / 10) - self.noise_at(link), 0)

    def hears(self, link, other):
        """The power at the receiver of `link` from the sender of `other`."""
        kinds = tuple("uplink" if each[1] == 0 else each[2] for each in (link, other))
        heard = [
            ("uplink", "underlay"),
            ("underlay", "underlay"),
            ("underlay", "uplink"),
            ("overlay", "overlay"),
        ]
        if kinds not in heard or other[0] == link[0]:
            return 0
        if link[1] == 0:
            return self.power(other) * self.site_gain(other[0], self.site_of(link), "to")
        return self.power(other) * self.gain(other[0], link[1])

    def interference(self, link, links):
        one_per_sender = {(other[0], other[2]): other for other in links}
        return sum(self.hears(link, other) for other in one_per_sender.values())

    def band(self, link, split):
        if link[0] == 0:
            return self.elements
        return self.elements * (split if link[2] == "overlay" else 1 - split)

    def contenders(self, tx, senders):
        if self.c.wifi_range_m is None:
            return sum(self.serving[other] == self.serving[tx] for other in senders)
        here = self.positions[tx]
        return sum(math.dist(self.positions[other], here) <= self.c.wifi_range_m for other in senders)

    def wifi_share(self, link):
        c, gain = self.c, self.gain(*link[:2])
        if c.wifi_power_dbm is None or gain == 0:
            return gain > 0
        dbm = c.wifi_power_dbm + 10 * math.log10(gain) - 20 * math.log10(c.wifi_carrier_hz / c.carrier_hz)
        return next((share for least, share in WIFI_SHARES.items() if dbm >= least), 0)

    def wifi_bits(self, link, senders):
        k = self.contenders(link[0], senders)
        pause = 0 if link[0] in self.snapshot.get("wifi_was_on", []) else self.c.wifi_activation_s
        rate = self.wifi_share(link) * self.c.wifi_rate_bps
        return (self.c.interval_s - pause) * rate * no_collision_share(k) / k

    # Constraints

    def live_paths(self, flow, links):
        hops = {link[:2] for link in links}
        return [path for path in self.paths[flow] if hops.issuperset(path)]

    def violations(self, links, scheme="mpd2d"):
        ends = [
            (side, link[side], link[2] == "outband" and scheme != "fbd2d")
            for link in links
            for side in (0, 1)
            if link[side] != 0
        ]
        foreign = any(mode not in ("cellular", *SCHEME_MODES[scheme]) for _, _, mode in links)
        broken = {
            "technology": foreign or len(set(ends)) < len(ends),
            "interference": any(self.interference(x, links) > self.tolerance(x) * (1 + 1e-6) for x in links),
            "flow": not all(self.live_paths(flow, links) for flow in self.flows),
        }
        return [kind for kind in broken if broken[kind]]

    # Scores

    def split(self, links):
        return self.c.overlay_portion if any(mode == "overlay" for _, _, mode in links) else 0

    def terms(self, link, split):
        """Bits, and the sender's and receiver's energy without LTE baselines; per flow on a cellular link."""
        c, (tx, _, mode) = self.c, link
        if mode == "outband":
            bits = self.wifi_bits(link, self.d2d_senders)
            baseline = (c.lte_baseline_w + c.wifi_active_w) * c.interval_s
            on_air = bits / c.wifi_rate_bps
            return bits, baseline + c.wifi_tx_w * on_air, baseline + c.wifi_rx_w * on_air
        sharers = self.flows_in_band(link) if mode == "cellular" else 1
        bits = self.band(link, split) * efficiency(self.signal(link) / self.noise_at(link)) / sharers
        return bits, 0 if tx == 0 else self.power(link) * c.interval_s / sharers, 0

    def value(self, link, split):
        bits, tx_j, rx_j = self.terms(link, split)
        alpha = self.c.energy_cost_bit_per_j
        return self.weights[link[0]] * (bits - alpha * tx_j) + self.weights[link[1]] * (bits - alpha * rx_j)

    def share_value(self, path, split):
        return sum(self.value((*hop, "cellular"), split) for hop in path if 0 in hop)

    def plan(self, links):
        c, split = self.c, self.split(links)
        carried = []
        for flow in self.flows:
            live = self.live_paths(flow, links)
            carried += (
                live[0]
                if live[0] == self.paths[flow][0]
                else max(live, key=lambda p: self.share_value(p, split))
            )
        on_wifi = {user for link in links if link[2] == "outband" for user in link[:2]}
        utilities, energy = [0] * len(self.positions), 0
        bits_by_mode = dict.fromkeys(("cellular", *D2D_MODES), 0)
        for link in links:
            shares = carried.count(link[:2]) if link[2] == "cellular" else 1
            bits, *joules = (shares * term for term in self.terms(link, split))
            bits_by_mode[link[2]] += bits
            for node, spent in zip(link[:2], joules, strict=True):
                if node != 0 and node not in on_wifi:
                    spent += (c.lte_baseline_w + c.wifi_idle_w) * c.interval_s
                utilities[node] += bits - c.energy_cost_bit_per_j * spent
                energy += spent
        return SimpleNamespace(
            utilities=utilities,
            energy_j=energy,
            objective=sum(w * u for w, u in zip(self.weights, utilities, strict=True)),
            planned_mbps=[bits / c.interval_s / 1e6 for bits in bits_by_mode.values()],
        )

    def rate(self, link, links):
        """The bits that an active link would carry with its whole band to itself."""
        if link[2] == "outband":
            return self.wifi_bits(link, wifi_senders(links))
        sinr = self.signal(link) / (self.noise_at(link) + self.interference(link, links))
        return self.band(link, self.split(links)) * efficiency(sinr)

    def hop_rates(self, links):
        rates = dict.fromkeys((link[:2] for link in links), 0)
        for link in links:
            rates[link[:2]] += self.rate(link, links)
        return rates

    def bits_by_path(self, links):
        """What each live path carries, under the key (flow, path)."""
        rates = self.hop_rates(links)
        live = {flow: self.live_paths(flow, links) for flow in self.flows}

        def sharers(flow, hop):
            if 0 not in hop:
                return sum(hop in path for paths in live.values() for path in paths)
            band = self.band_of(hop)
            over_band = {f: sum(0 in h and self.band_of(h) == band for p in live[f] for h in p) for f in live}
            return sum(count > 0 for count in over_band.values()) * over_band[flow]

        return {
            (flow, tuple(path)): min(rates[hop] / sharers(flow, hop) for hop in path)
            for flow in live
            for path in live[flow]
        }

    def delivered_bits(self, links):
        sent = self.bits_by_path(links)
        return [sum(bits for (owner, _), bits in sent.items() if owner == flow) for flow in self.flows]

    def accounts(self, links):
        """Each node's consumed energy and relayed rate, and the delivered rate by route and mode."""
        c, sent, capacity = self.c, self.bits_by_path(links), self.hop_rates(links)
        consumed, relayed = [0] * len(self.positions), [0] * len(self.positions)
        for user in self.users:
            on_wifi = any(user in link[:2] and link[2] == "outband" for link in links)
            consumed[user] = (
                c.lte_baseline_w + (c.wifi_active_w if on_wifi else c.wifi_idle_w)
            ) * c.interval_s
        for tx, rx, mode in links:
            over_hop = sum(bits for (_, path), bits in sent.items() if (tx, rx) in path)
            busy = c.interval_s * over_hop / capacity[tx, rx] if capacity[tx, rx] else 0
            if mode == "outband":
                consumed[tx] += busy * c.wifi_tx_w / self.contenders(tx, wifi_senders(links))
                consumed[rx] += busy * c.wifi_rx_w / self.contenders(tx, wifi_senders(links))
            elif tx != 0:
                consumed[tx] += busy * self.power((tx, rx, mode))
        routes = {route: dict.fromkeys(D2D_MODES, 0) for route in ("direct", "relayed")}
        routes["site"] = {"cellular": 0}
        for (_, path), bits in sent.items():
            mbps, d2d = bits / c.interval_s / 1e6, [hop for hop in path if 0 not in hop]
            routes["site"]["cellular"] += 0 if d2d else mbps
            if d2d and len(path) == 2:
                relayed[path[0][1]] += mbps
            for link in links:
                if bits and link[:2] in d2d:
                    part = self.rate(link, links) / capacity[link[:2]]
                    routes["relayed" if len(path) == 2 else "direct"][link[2]] += mbps * part
        return SimpleNamespace(consumed_j=consumed, relayed_mbps=relayed, delivered_by=routes)

    def satisfaction_after(self, utilities):
        mu, after = self.c.dema_mu, [0] * len(utilities)
        ages = self.snapshot.get("age", [math.inf if "satisfaction" in self.snapshot else 0] * len(utilities))
        for n in [0, *self.users]:
            j = ages[n] + 1
            in_the_limit = self.c.memory == "ema" or j > 1e6
            xi = (j > 1) / mu if in_the_limit else (mu ** (j - 1) - 1) / (mu**j - 1)
            after[n] = xi * self.satisfaction[n] + (1 - xi) * utilities[n]
        return after

    def rewards(self, links):
        def mean_log(amounts):
            logs = [math.log(max(bits, self.c.satisfaction_floor_bits) / 1e6) for bits in amounts]
            return sum(logs) / len(logs) if logs else 0

        planned = self.plan(links)
        after = self.satisfaction_after(planned.utilities)
        return {
            "dema": planned.objective / (len(self.users) + 1),
            "log": mean_log([after[u] for u in self.users]),
            "delivered": mean_log(self.delivered_bits(links)),
            "carried": sum(self.delivered_bits(links)) / self.c.interval_s / 1e6 / (len(self.positions) - 1),
        }
