"""Kelly's rate control (1998). Each source sends the rate at which its utility meets its price."""

import pdrsim


class Host(pdrsim.Vertex):
    price: pdrsim.Row  # What it costs to take a unit from here to the target.
    weight: float = 1.0  # A source values a rate x at weight × log x.
    pace: float = 0.2

    def step(self):
        for k in self.commodities:
            if self.asked[k] < 0:  # The target takes whatever arrives.
                self.supply[k] -= self.imbalance[k]
            else:
                self.price[k] = max(self.price[k] + self.pace * self.height[k], 0.0)
                if self.price[k] * self.asked[k] > self.weight:
                    self.supply[k] = self.weight / self.price[k]
                else:
                    self.supply[k] = self.asked[k]


class Toll(pdrsim.Edge):
    """Its level, which keeps the load within the capacity, is the price of that capacity."""

    def step(self):
        for k in self.commodities:
            drop = self.tail.price[k] - self.head.price[k]
            self.flow[k] += (drop + self.tail.height[k] - self.head.height[k]) / 2


kelly = pdrsim.Rule(vertex=Host, edge=Toll, share="capacity")
