"""A user's class whose loops choose among rows, as CUDA 12.9 and 13.0 find hard to compile."""

import pdrsim

WEIGHTS = (0.5, -0.5)


class Choosy(pdrsim.Edge):
    even: pdrsim.Row
    odd: pdrsim.Row

    def step(self):
        ends, rows = (self.tail, self.head), (self.even, self.odd)
        for k in self.commodities:
            for row in rows:
                row[k] *= 0.5
            for side in range(2):
                rows[self.round % 2][k] += WEIGHTS[side] * ends[side].height[k]
            self.flow[k] += rows[self.round % 2][k]


rule = pdrsim.Rule(edge=Choosy)
