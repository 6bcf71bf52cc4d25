"""Gallager's minimum-delay routing (1977). Each vertex splits its traffic among its exits."""

import math

import pdrsim


class Exit(pdrsim.Port):
    share: pdrsim.Row  # The share of the vertex's traffic for each destination that leaves here.


class Router(pdrsim.Vertex):
    traffic: pdrsim.Row
    # One more unit from here would add this to the delay of the whole network.
    distance: pdrsim.Row = pdrsim.state(math.inf)
    pace: float = 0.02

    def step(self):
        for k in self.commodities:
            if self.asked[k] < 0:  # The vertex is the destination.
                self.distance[k] = 0.0
            else:
                self.shift(k, self.survey(k))

    def survey(self, k):
        """Add up the traffic, and return the place of the best exit."""
        self.traffic[k], best, least = self.asked[k], -1, math.inf
        for place, edge in enumerate(self.edges):
            if not edge.outgoing:
                self.traffic[k] += edge.flow[k]
            elif not edge.closed and edge.distance[k] < least:
                best, least = place, edge.distance[k]
        return best

    def shift(self, k, best):
        """Move traffic from each exit to the best one, the more the worse that exit is."""
        if best < 0:
            return
        chosen, rest, self.distance[k] = self.edges[best], 1.0, 0.0
        for place, edge in enumerate(self.edges):
            if edge.outgoing and place != best:
                gap = 1.0 if edge.closed else 1 - chosen.distance[k] / edge.distance[k]
                edge.port.share[k] = max(edge.port.share[k] - self.pace * gap, 0.0)
                rest -= edge.port.share[k]
                if edge.port.share[k] > 0:
                    self.distance[k] += edge.port.share[k] * edge.distance[k]
        chosen.port.share[k] = rest
        self.distance[k] += rest * chosen.distance[k]


class Wire(pdrsim.Edge):
    """Its delay is that of a queue, load / (capacity − load), whose slope it adds to distances."""

    distance: pdrsim.Row = pdrsim.state(math.inf)

    def step(self):
        slope = self.capacity / max(self.capacity - self.load, 0.05 * self.capacity) ** 2
        for k in self.commodities:
            self.flow[k] = self.tail.port.share[k] * self.tail.traffic[k]
            self.distance[k] = slope + self.head.distance[k]


gallager = pdrsim.Rule(vertex=Router, edge=Wire, port=Exit, share="none")
