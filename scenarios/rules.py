"""Rules of your own, as functions and as classes. docs/rules.md explains them."""

import pdrsim


def queue(vertex):
    """Tell the edges how much has piled up here, and remember it."""
    waiting = vertex.memory + vertex.height
    return waiting, waiting


def even_out(edge, rate=0.25):
    return rate * (edge.tail - edge.head)


# In the manner of Awerbuch and Leighton: each edge moves what evens out the queues at its ends.
edge_balancing = pdrsim.Rule(vertex=queue, edge=even_out, share="capacity")


def roll(edge, momentum=0.8):
    """The paper's step, plus a part of the last change. The memory is the flow before."""
    wanted = edge.flow + (edge.tail - edge.head) / 2 + momentum * (edge.flow - edge.memory)
    return wanted, edge.flow


heavy_ball = pdrsim.Rule(edge=roll)


class Junction(pdrsim.Vertex):
    """Flows are means over the rounds so far, so round × imbalance is what has piled up here."""

    queue: pdrsim.Row

    def step(self):
        for k in self.commodities:
            self.queue[k] = self.round * self.imbalance[k]


class Greedy(pdrsim.Edge):
    """In each round it serves the one commodity whose queue drops the most along it."""

    def step(self):
        best, steepest = 0, 0.0
        for k in self.commodities:
            drop = self.tail.queue[k] - self.head.queue[k]
            if drop > steepest:
                best, steepest = k, drop
            self.flow[k] -= self.flow[k] / self.round
        sent = min(self.capacity, steepest / self.tail.degree)
        self.flow[best] += sent / self.round


# This is in the manner of Tassiulas and Ephremides.
back_pressure = pdrsim.Rule(vertex=Junction, edge=Greedy, share="capacity")


class Relay(pdrsim.Vertex):
    """It passes on the mean height of its neighbours, which its edges have noted."""

    around: pdrsim.Row

    def step(self):
        for k in self.commodities:
            self.around[k] = 0
            for edge in self.edges:
                far_end = edge.at_head[k] if edge.outgoing else edge.at_tail[k]
                self.around[k] += far_end / self.degree


class Farsighted(pdrsim.Edge):
    """The paper's step, plus a pull from the heights that are two hops away."""

    at_tail: pdrsim.Row
    at_head: pdrsim.Row
    pull: float = 0.1

    def step(self):
        for k in self.commodities:
            self.at_tail[k], self.at_head[k] = self.tail.height[k], self.head.height[k]
            self.flow[k] += (self.at_tail[k] - self.at_head[k]) / 2
            self.flow[k] += self.pull * (self.tail.around[k] - self.head.around[k])


two_hops = pdrsim.Rule(vertex=Relay, edge=Farsighted)


class Gossip(pdrsim.Edge):
    """It takes the paper's step only in the rounds in which its two ends happen to talk."""

    chance: float = 0.5

    def step(self):
        if self.random() < self.chance:
            for k in self.commodities:
                self.flow[k] += (self.tail.height[k] - self.head.height[k]) / 2


gossip = pdrsim.Rule(edge=Gossip, share="capacity")


class Liar(pdrsim.Vertex):
    """It claims its height times its honesty. One whose honesty is −1 says the opposite."""

    claim: pdrsim.Row
    honesty: float = 1.0

    def step(self):
        for k in self.commodities:
            self.claim[k] = self.honesty * self.height[k]


class Trusting(pdrsim.Edge):
    def step(self):
        for k in self.commodities:
            self.flow[k] += (self.tail.claim[k] - self.head.claim[k]) / 2


lying = pdrsim.Rule(vertex=Liar, edge=Trusting)
