"""Wave's agents with ages of their own, so that news of an event travels one hop in each round.

A long memory span hardly damps the waves that an event makes, so the agents near it grow young:

    vertex   age ← 0 if an event has touched it, or else min(its own, its neighbours' least + 1)
    link     its age is the lesser of its two ends'

What a vertex tells is the round from which its age counts, as that stays true if the message is
late. It tells h itself, and the link applies the span, so a late message causes no surge either.
"""

from pdrsim.agents.lanes import barrier, is_first_lane
from pdrsim.rules.wave.fit import FitLink, RememberingVertex, TabulatedVertex
from pdrsim.support.precision import Real


class AgeingVertex(RememberingVertex):
    age: float
    counts_from: float
    tells = ("remembered_height", "counts_from")
    hears = ("counts_from",)

    def grow_older(self) -> tuple[Real, Real, Real]:
        now = self.streak + 1.0
        counts_from = now if self.changed else self.counts_from
        for link in self.edges:
            counts_from = max(counts_from, link.counts_from - 1.0)
        barrier()  # All lanes have read the old values.
        if is_first_lane():
            self.age, self.counts_from, self.changed = now - counts_from, counts_from, False
        return self.span(now - counts_from + 1.0), 1.0, 1.0


class AgeingTabulatedVertex(AgeingVertex, TabulatedVertex):
    """The same under a height that is not linear."""


class AgeingLink(FitLink):
    counts_from: float

    def quiet_rounds(self) -> Real:
        # A message that was sent before a restart of all agents may name a round still to come.
        counts_from = min(max(self.tail.counts_from, self.head.counts_from), self.streak)
        if is_first_lane():
            self.counts_from = counts_from
        return self.streak - counts_from

    def span_to_apply(self, span: Real) -> Real:
        return span
