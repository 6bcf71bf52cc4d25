"""Users' rules that the tests share, so that each is compiled once."""

import pdrsim


def paper_step(edge):
    return edge.flow + (edge.tail - edge.head) / 2


def smooth(vertex, keep=0.5):
    mean = keep * vertex.memory + (1 - keep) * vertex.height
    return mean + 0.01 * vertex.imbalance / vertex.degree / (1 + vertex.round), mean


def glide(edge, rate=0.3, keep=0.25, period=3, priced=True):
    push = edge.tail - edge.head - (edge.congestion if priced else 0)
    speed = keep * edge.memory + rate * push / (1 + edge.load / edge.capacity / 10)
    return edge.flow + speed * (0.5 if edge.round % period == 0 else edge.cost), speed


eso = pdrsim.Rule(edge=paper_step)
congestion, capacity, none = (
    pdrsim.Rule(vertex=smooth, edge=glide, share=share)
    for share in ("congestion", "capacity", "none")
)


def clock(vertex):
    return vertex.round + 1


def echo(edge):
    """Its flow shows the round, and the round of the newest message from each end."""
    return 1e8 * edge.round + 1e4 * edge.tail + edge.head


def rumour(vertex):
    heard = max(vertex.memory, 1.0 if vertex.imbalance != 0 else 0.0)
    return heard, heard


def pass_on(edge):
    return edge.tail * edge.round


echoes = pdrsim.Rule(vertex=clock, edge=echo, share="none")
gossip = pdrsim.Rule(vertex=rumour, edge=pass_on, share="none")


class Exact(pdrsim.Edge):
    def step(self):
        for k in self.commodities:
            self.flow[k] += (self.tail.height[k] - self.head.height[k]) / 2


eso_class = pdrsim.Rule(edge=Exact)


class Counting(pdrsim.Vertex):
    steps: int

    def step(self):
        self.steps += 1


class Witness(Counting):
    """It writes down all that a vertex can see."""

    queue: pdrsim.Row
    out_flow: pdrsim.Row
    own_height: pdrsim.Row
    own_number: int
    last_round: int
    own_degree: int
    touches: int
    busiest: float
    room: float
    dearest: float
    marks: float
    draw: float
    second_draw: float
    is_odd: bool
    weight: float = 1.0
    shared: float = 0.5

    def step(self):
        super().step()
        self.own_number, self.last_round, self.own_degree = self.number, self.round, self.degree
        self.touches += self.changed
        self.is_odd = self.round % 2 == 1
        self.draw, self.second_draw = self.random(), self.random()
        self.busiest = self.room = self.dearest = self.marks = 0
        for k in self.commodities:
            self.queue[k] = self.scaled(self.imbalance[k])
            self.own_height[k], self.out_flow[k] = self.height[k], 0
        for edge in self.edges:
            self.look_at(edge)

    def scaled(self, value, by=1):
        return self.weight * value * by

    def look_at(self, edge):
        self.busiest = max(self.busiest, edge.load)
        self.dearest = max(self.dearest, edge.congestion)
        self.room += edge.capacity
        self.marks += edge.mark
        if edge.outgoing:
            for k in self.commodities:
                self.out_flow[k] += edge.flow[k]


class Noting(Exact):
    """It writes down all that an edge can see, and then takes the paper's step."""

    heard: pdrsim.Row
    heard_round: int
    mark: float
    touches: int
    load_before: float
    own_cost: float
    draw: float
    offset: int = 0
    shared: float = 0.5

    def step(self):
        self.mark = self.number + self.offset + self.shared
        self.heard_round, self.touches = self.tail.last_round, self.touches + self.changed
        self.load_before, self.own_cost, self.draw = self.load, self.cost, self.random()
        for k in self.commodities:
            self.heard[k] = self.tail.queue[k] - self.head.imbalance[k] / self.head.degree
        Exact.step(self)


witness = pdrsim.Rule(vertex=Witness, edge=Noting)


class Tallying(pdrsim.Vertex):
    """It has every kind of sum and of single number that lanes must agree on."""

    lowest: float
    piled_up: int
    recent: pdrsim.Array = pdrsim.state(1.0, length=3)
    mean: float

    def step(self):
        total, self.lowest, self.piled_up = 0.0, 0.0, 0
        for k in self.commodities:
            total += abs(self.height[k])
            self.lowest = min(self.lowest, self.height[k])
            if self.imbalance[k] > 0.25:
                self.piled_up += 1
        self.recent[self.round % 3] += total * self.random()
        self.mean = (self.recent[0] + self.recent[1] + self.recent[2]) / 3


class Weighing(pdrsim.Edge):
    wanted: pdrsim.Scratch
    pace: float = pdrsim.state(0.25)

    def step(self):
        self.pace += (self.tail.piled_up - self.head.lowest) / (1 + self.tail.mean) / 100
        for k in self.commodities:
            self.wanted[k] += self.pace * (self.tail.height[k] - self.head.height[k])
            self.flow[k] += self.wanted[k]
        if self.share_capacity(stiffness=1 / self.pace):
            self.pace /= 1 + self.congestion


tallying = pdrsim.Rule(vertex=Tallying, edge=Weighing)


class Offer(pdrsim.Port):
    offer: pdrsim.Row
    stamp: int = pdrsim.state(4)
    label: float


class Leading(pdrsim.Vertex):
    """It uses its ports, and sets its supply."""

    last_round: int = pdrsim.state(-1)

    def step(self):
        self.last_round = self.round
        for edge in self.edges:
            edge.port.stamp += 1
            edge.port.label = edge.number if edge.outgoing else -edge.number
            for k in self.commodities:
                edge.port.offer[k] = self.height[k] / 2 + edge.port.offer[k] / 8
        for k in self.commodities:
            self.supply[k] = self.asked[k] - 0.1 * self.imbalance[k]


class Led(pdrsim.Edge):
    heard_round: int
    heard_stamp: int
    heard_label: float

    def step(self):
        self.heard_round, self.heard_stamp = self.tail.last_round, self.tail.port.stamp
        self.heard_label = self.head.port.label
        for k in self.commodities:
            self.flow[k] += self.tail.port.offer[k] - self.head.port.offer[k]


leading = pdrsim.Rule(vertex=Leading, edge=Led, port=Offer)
