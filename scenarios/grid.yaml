# A generated grid with random demands. The seeds make it the same every time.
network:
  generator: {name: grid, rows: 12, columns: 16, capacity: [40, 100], seed: 1}
demands:
  generator: {name: random, count: 300, amount: [1, 10], seed: 1}
