"""The default rule: a signed flow for each pair of opposite edges, and momentum at the vertices.

A vertex has an imbalance Δ, which is inflow − outflow + supply, and remembers a height h. A link
from i to j has a flow x. Each is a number for each commodity. With d links at a vertex, a step s, a
look-ahead e, and a memory span t that grows with the agent's age:

    vertex   h ← (d·t·h + Δ + e(Δ − Δ_before)) / (d·t + δ)
    link     x ← x + s·t(hᵢ − hⱼ), moved towards 0 by each direction's level;  ψ = level / (s·t)

The level is the amount that an overloaded edge takes off every commodity, and ψ is the congestion
that its load is then left with. δ is the vertex's degree over its gain, so at rest h is its height,
with gains counted in units of the typical one. wave_any_height.py has the formula for a height that
is not linear.

This is a damped wave equation, and a primal-dual step on z, the objective of docs/method.md that
adds up all imbalances' and overloads' energies. It is stable for s(1 + 2e) < 2. A step of its own
for each link saves no rounds, and costs up to 60% more on roads.

A long span hardly damps the waves that an event makes. So an agent's age is the number of rounds
since the latest event that it has heard of, and that news travels one hop in each round. A vertex
tells the round of the event, which stays true if the message is late.
"""

import pdrsim

# TO_VERDICT hastens a verdict, but brings the flow to rest a little away from the least z.
TO_VERDICT = {"headroom": 0.05, "one_way_damping": 1.0, "connector_share": 0.25}
TO_REST = {"headroom": 0.0, "one_way_damping": 0.0, "connector_share": 1.0}


class Wave:
    """The parameters of both kinds of agent. `defaults` gives those that depend on the run."""

    step_size: float = pdrsim.parameter(above=0, name="step")
    look_ahead: float = pdrsim.parameter(least=0)
    leak: float = pdrsim.parameter(3.0, above=0)  # 4 costs up to 30% more rounds on backbones.
    one_way_damping: float = pdrsim.parameter(least=0, most=1)
    # A zone's connector passes no wave on, so a full step there only adds to its street's inertia.
    connector_share: float = pdrsim.parameter(above=0, most=1)
    max_span: float = pdrsim.parameter(1e30, least=0)
    # More headroom or slower fading saves rounds on cities, but costs rounds near full load.
    headroom: float = pdrsim.parameter(least=0, most=0.5)
    fading: float = pdrsim.parameter(30.0, above=0)

    def span(self, age: float) -> float:
        """The span t, `age` rounds after the start or an event. At t = 2e, wave is like eso."""
        return max(1.0, 2.0 * self.look_ahead) + min(age / self.leak, self.max_span)


class RememberingVertex(Wave, pdrsim.Vertex):
    last_imbalance: pdrsim.Row
    remembered_height: pdrsim.Row
    age: float
    last_event: float = pdrsim.state(distortable=False)

    def step(self) -> None:
        links = self.links
        inertia = links * self.span(self.hear_of_events() + 1.0)
        factor = 1.0 / (inertia + self.damping_degree(links) / (self.gain / self.typical_gain))
        for k in self.commodities:
            now = self.imbalance[k]
            ahead = now + self.look_ahead * (now - self.last_imbalance[k])
            height = factor * (inertia * self.remembered_height[k] + ahead)
            self.remembered_height[k] = 0.0 if abs(height) < self.negligible else height
            self.last_imbalance[k] = now

    @property
    def links(self) -> float:
        """The count d of links, in which a connector counts for its share of the step."""
        count = 0.0
        for link in self.edges:
            count += self.connector_share if link.connector else 1.0
        return count or 1.0

    def damping_degree(self, links: float) -> float:
        """The degree, in which a one-way link counts for up to two edges, as any other does.

        Otherwise it adds as much inertia but half the damping, and one-way streets swing for long.
        """
        return float(self.degree) + self.one_way_damping * (2.0 * links - float(self.degree))

    def hear_of_events(self) -> float:
        """Take in the latest event here or at any link, and return the age that it leaves."""
        now = float(self.round_since_restart)
        last_event = now if self.changed else self.last_event
        for link in self.edges:
            last_event = max(last_event, link.last_event)
        self.age, self.last_event = now - last_event, last_event
        return now - last_event


class WaveLink(Wave, pdrsim.Link):
    """Each direction aims a little below its capacity, to leave room for the last of the traffic.

    That headroom fades in proportion to the level, as a share of its highest. If the traffic fits
    below the aim, the levels fall back, and the headroom lasts. If it does not, the prices at the
    bottleneck stay, so the levels there grow with the span.
    """

    last_event: float
    highest_level: float
    faded_rounds: float

    def step(self) -> None:
        self.move(self.step_size)

    def move(self, step_size: float) -> None:
        span = self.span(self.hear_of_events() + 1.0)
        reach = step_size * span * (self.connector_share if self.connector else 1.0)
        for k in self.commodities:
            drop = self.tail.remembered_height[k] - self.head.remembered_height[k]
            self.flow[k] += reach * drop
        has_level = self.share_capacity(
            stiffness=self.typical_gain / reach,
            usable=self.usable(self.forth.faded_rounds),
            usable_back=self.usable(self.back.faded_rounds),
        )
        if has_level:
            self.fade_headroom(span)

    def hear_of_events(self) -> float:
        """Take in the later of the ends' events, and return the rounds that have passed since."""
        rounds = float(self.round_since_restart - 1)
        # A message that was sent before a restart of all agents may name a round still to come.
        last_event = min(max(self.tail.last_event, self.head.last_event), rounds)
        if last_event != self.last_event:
            self.last_event = last_event
            for edge in (self.forth, self.back):
                edge.highest_level = edge.faded_rounds = 0.0
        return rounds - last_event

    def usable(self, faded_rounds: float) -> float:
        return 1.0 - self.headroom / (1.0 + faded_rounds / self.fading)

    def fade_headroom(self, span: float) -> None:
        for edge in (self.forth, self.back):
            level = edge.congestion * span
            if level > 0.0:
                edge.highest_level = max(edge.highest_level, level)
                edge.faded_rounds += level / edge.highest_level


def defaults(values: dict, run: pdrsim.Conditions, least_look_ahead: float = 0.05) -> dict:
    """A vertex must look further ahead than its messages are stale, and step less to match.

    The step is 96% of the most that is stable. The factors on the staleness were measured.
    """
    usual_look_ahead = least_look_ahead + 4 * run.staleness + run.sleep / (1 - run.sleep)
    look_ahead = values.get("look_ahead", usual_look_ahead)
    step = 0.96 / ((look_ahead + 0.5) * (1 + 1.1 * run.staleness))
    aim = TO_VERDICT if run.to_verdict else TO_REST
    return {"step": step, "look_ahead": look_ahead} | aim | values


rule = pdrsim.Rule(vertex=RememberingVertex, edge=WaveLink, defaults=defaults, steps_at_events=True)
