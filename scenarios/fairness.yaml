# How does the worst-served origin fare? docs/experiments.md makes a study of it.
seed: 1
network:
  generator: {name: small_world, vertices: 60}
demands:
  generator: {name: random, count: 40}
  of_limit: 0.9
metrics:
  worst_served: {name: "metrics.py:worst_served", every: 10}
stop: {when: rounds, max_rounds: 40}
