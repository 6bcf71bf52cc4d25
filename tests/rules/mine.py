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
