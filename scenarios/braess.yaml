# Braess's paradox: close the shortcut, and everyone arrives sooner. Each trip takes 80 minutes
# with it, and 65 without. See that with:  pdrsim sweep scenarios/braess.yaml --each-failure
network:
  file: braess.csv
demands:
  list: [[Home, Work, 4000]]
goal: equilibrium
