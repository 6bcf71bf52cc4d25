"""Links that fail and come back at random, as a list of events."""

from dataclasses import dataclass

import numpy as np

from pdrsim.problem.events import Event
from pdrsim.problem.problem import BY_CHURN, Problem
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError

MOST_EVENTS = 10**6


@dataclass(frozen=True)
class Churn:
    """In each round before `until`, a link that works has the chance `fail` of failing, and one
    that churn has taken down has the chance `restore` of coming back."""

    fail: float
    restore: float
    until: int
    seed: int

    def events(self, problem: Problem, first: int = 0) -> list[Event]:
        """Those from this round on, in order. A later `until` only adds to them."""
        links = problem.network.link_edges
        self._require_few(len(links), self.until - first)
        down = (problem.outages[links[:, 0]] & BY_CHURN) > 0
        rounds, events = np.full(len(links), first - 1.0), list[Event]()
        random = np.random.default_rng([self.seed, first])
        while True:  # Each pass finds the next change of every link.
            rounds += _waits(random.random(len(links)), np.where(down, self.restore, self.fail))
            if not len(changing := np.flatnonzero(rounds < self.until)):
                return sorted(events, key=lambda event: (event.round, event.edges))
            for link in changing:
                kind, edges = "restore" if down[link] else "fail", tuple(links[link].tolist())
                events.append(Event(int(rounds[link]), kind, edges, by_churn=True))
            down = ~down

    def _require_few(self, links: int, rounds: int) -> None:
        cycle = 1 / self.fail + 1 / self.restore if self.fail and self.restore else np.inf
        if (expected := 2 * links * rounds / cycle) > MOST_EVENTS:
            raise InputError(
                f"this would be about {expected:,.0f} events, and the most that a run may have is "
                f"{MOST_EVENTS:,}. Lower churn.until or churn.fail."
            )


def _waits(draws: Array, chances: Array) -> Array:
    """The rounds up to the first success, from uniform draws. With no chance, that is never."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(chances > 0, np.floor(np.log1p(-draws) / np.log1p(-chances)) + 1, np.inf)
