"""Back-pressure (Tassiulas and Ephremides, 1992), with real queues and random arrivals."""

import pdrsim


class Exit(pdrsim.Port):
    sent: pdrsim.Row  # What leaves by this edge in the coming round.


class Switch(pdrsim.Vertex):
    queue: pdrsim.Row

    def step(self):
        for k in self.commodities:
            self.queue[k] += 2 * self.random() * max(self.asked[k], 0.0)
            for edge in self.edges:
                self.queue[k] += 0.0 if edge.outgoing else edge.flow[k]
                edge.port.sent[k] = 0.0
            if self.asked[k] < 0:  # The traffic has reached its destination.
                self.queue[k] = 0.0
        for edge in self.edges:
            if edge.outgoing:
                self.serve(edge)

    def serve(self, edge):
        """An edge serves only the commodity whose queue drops the most along it."""
        best, steepest = 0, 0.0
        for k in self.commodities:
            if self.queue[k] - edge.queue_ahead[k] > steepest:
                best, steepest = k, self.queue[k] - edge.queue_ahead[k]
        if steepest > 0:
            edge.port.sent[best] = min(edge.capacity, self.queue[best])
            self.queue[best] -= edge.port.sent[best]


class Wire(pdrsim.Edge):
    queue_ahead: pdrsim.Row

    def step(self):
        for k in self.commodities:
            self.flow[k], self.queue_ahead[k] = self.tail.port.sent[k], self.head.queue[k]


queues = pdrsim.Rule(vertex=Switch, edge=Wire, port=Exit, share="none")


def backlog(frame):
    return frame.vertex_state["queue"].sum()
