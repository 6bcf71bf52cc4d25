# A link fails, and one far away overloads. docs/trajectory.md finds out why.
network: {file: abilene/links.csv, links: duplex, positions: abilene/cities.csv}
demands: {file: abilene/synthetic_traffic.csv}
events:
  - {round: 40, fail: [Denver, Kansas City]}
stop: {when: rounds, max_rounds: 100}
