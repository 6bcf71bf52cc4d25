# Deliver within the capacities at the least total cost. The fourth value is the cost of a unit.
network:
  links: duplex
  edges:
    - [Port, Market, 10, 2]
    - [Port, Mill, 6, 5]
    - [Market, Mill, 4, 1]
    - [Market, Station, 7, 3]
    - [Mill, Farm, 8, 2]
    - [Station, Farm, 5, 4]
demands:
  list: [[Port, Station, 8], [Port, Farm, 4], [Farm, Market, 6], [Station, Mill, 3]]
goal: cheapest
