# The settings of Table 1 in arXiv:2108.07549, on a generated planar network. For one of the paper's
# own instances, add:  --set network.file=Cpl30.txt --set demands.file=Dpl30.txt
network:
  generator: {name: planar, vertices: 30, capacity: [20, 60], seed: 1}
demands:
  generator: {name: random, count: 90, seed: 1}
  merge: none
rule: eso
stop: {when: change, tolerance: 1e-6}
precision: float64
