# A rule of your own, from rules.py. Try --set rule.rate=0.1.
network:
  file: abilene/links.csv
  links: duplex
  positions: abilene/cities.csv
demands:
  file: abilene/synthetic_traffic.csv
rule: {name: "rules.py:edge_balancing", rate: 0.25}
