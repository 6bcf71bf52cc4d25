"""Two rules of your own. docs/rules.md compares them with the paper's."""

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
