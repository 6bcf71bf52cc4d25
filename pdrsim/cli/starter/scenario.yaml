# Does this traffic fit this network?  Find out with:  pdrsim run scenario.yaml
# Only network and demands are needed. The lines that are commented out show the defaults.

network:
  links: duplex           # That capacity each way. Or directed, or shared: one for both ways.
  edges:                  # Source, target, capacity. Or file: links.csv
    - [Port, Market, 10]
    - [Port, Mill, 6]
    - [Market, Mill, 4]
    - [Market, Station, 7]
    - [Mill, Farm, 8]
    - [Station, Farm, 5]

demands:
  list:                   # Source, target, amount. Or file: traffic.csv
    - [Port, Station, 8]
    - [Port, Farm, 4]
    - [Farm, Market, 6]
    - [Station, Mill, 3]
  scale: 1                # Try 1.5, which does not fit.
  # merge: origin         # none: one commodity for each demand.

# goal: fit               # Or most, cheapest, equilibrium.
# model:
#   height: linear        # Or {name: power, exponent: 3}, or {name: "functions.py:steep", gain: 2}
#   congestion: linear    # Or exponential, bpr, or "functions.py:gentle"
#   capacity: soft        # hard: no edge ever exceeds its capacity.
# rule: wave              # Or accelerated, eso, agd, gdm, or your own: "functions.py:heavy_ball"
# messages: {delay: 0, loss: 0, sleep: 0, seed: 0}
# start: zero             # Or routed, which is much faster, or an earlier trajectory.
# stop:
#   when: verdict         # Or stable, change, rounds.
#   delivered: 0.99       # A feasible verdict waits until the agents' own flow carries this share.
#   max_rounds: 100000
# metrics: {}             # Such as {busiest: "functions.py:busiest"}
# events: []              # Such as {round: 50, fail: [Market, Mill]}
# record:
#   every: auto           # Or N, for every Nth round in full.
#   budget: 1GB
# backend: auto           # Or cpu, cuda.
# precision: float32      # Or float64.
