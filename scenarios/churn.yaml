# Links fail and come back at random. docs/experiments.md makes a study of it.
seed: 1
network:
  generator: {name: torus, rows: 6, columns: 6}
demands:
  generator: {name: random, count: 40}
  of_limit: 0.6
churn: {fail: 0.001, restore: 0.05, until: 1000}
