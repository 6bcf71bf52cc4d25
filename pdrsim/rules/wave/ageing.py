"""Wave's agents with ages of their own, so that news of an event travels one hop in each round.

A long memory span hardly damps the waves that an event makes. So a vertex's age is the number of
rounds since the latest event that it has heard of, and a link's is the lesser of its two ends'.
Adding a round for each hop that the news has come would make recovery a quarter slower.

A vertex tells the round of that event, which stays true if the message is late. It tells h itself,
and the link applies the span, so a late message causes no surge either.
"""

from pdrsim.agents.lanes import barrier, is_first_lane
from pdrsim.rules.wave.fit import FitLink, RememberingVertex, TabulatedVertex
from pdrsim.support.precision import Real


class AgeingVertex(RememberingVertex):
    age: float
    last_event: float
    tells = ("remembered_height", "last_event")
    hears = ("last_event",)

    def next_span(self) -> tuple[Real, Real, Real]:
        now = self.streak + 1.0
        last_event = now if self.changed else self.last_event
        for link in self.edges:
            last_event = max(last_event, link.last_event)
        barrier()  # All lanes have read the old values.
        if is_first_lane():
            self.age, self.last_event = now - last_event, last_event
        return self.span(now - last_event + 1.0), 1.0, 1.0


class AgeingTabulatedVertex(AgeingVertex, TabulatedVertex):
    """This is AgeingVertex for a height that is not linear."""


class AgeingLink(FitLink):
    """Each direction's headroom fades in proportion to its level, as a share of its highest.

    If the traffic fits below the aim, the levels fall back, and the headroom lasts. If it does not,
    the prices at the bottleneck stay, so the levels there grow with the span.
    """

    last_event: float
    highest_level: float
    faded_rounds: float

    def quiet_rounds(self) -> Real:
        # A message that was sent before a restart of all agents may name a round still to come.
        last_event = min(max(self.tail.last_event, self.head.last_event), self.streak)
        if is_first_lane() and last_event != self.last_event:
            self.last_event, opposite = last_event, self.direction(1)
            self.highest_level = opposite.highest_level = 0.0
            self.faded_rounds = opposite.faded_rounds = 0.0
        barrier()
        return self.streak - last_event

    def span_to_apply(self, span: Real) -> Real:
        return span

    def usable_shares(self, quiet_rounds: Real) -> tuple[Real, Real]:
        return self.usable_after(self.faded_rounds), self.usable_after(
            self.direction(1).faded_rounds
        )

    def after_sharing(self, span: Real) -> None:
        for direction in range(2 if is_first_lane() else 0):
            edge = self.direction(direction)
            level = edge.congestion * span
            if level > 0.0:
                edge.highest_level = max(edge.highest_level, level)
                edge.faded_rounds += level / edge.highest_level
