"""A rule with every kind of state, and two metrics."""

import math

import numpy as np

import pdrsim


class Host(pdrsim.Vertex):
    queue: pdrsim.Row
    steps: int
    starved: bool

    def step(self):
        self.steps += 1
        self.starved = self.imbalance[0] < 0
        for k in self.commodities:
            self.queue[k] += self.imbalance[k]


class Wire(pdrsim.Edge):
    trust: float
    chance: float = 0.6

    def step(self):
        self.trust = math.inf if self.round == 3 else self.random()
        if self.random() < self.chance:
            for k in self.commodities:
                self.flow[k] += (self.tail.height[k] - self.head.height[k]) / 2


rule = pdrsim.Rule(vertex=Host, edge=Wire, name="Doubtful gossip (2019)")


def backlog(frame):
    return np.abs(frame.imbalance).sum()


def peak_load(frame):
    return frame.load.max()
