# Denver tells its edges the opposite of its height. The rule is in rules.py.
network:
  file: abilene/links.csv
  links: duplex
  positions: abilene/cities.csv
demands:
  file: abilene/synthetic_traffic.csv
rule:
  name: "rules.py:lying"
  honesty: {default: 1, vertices: {Denver: -1}}
stop: {when: rounds, max_rounds: 8}
