# A link fails and the agents route around it. Then it is repaired, and the traffic grows.
network: {file: abilene/links.csv, links: duplex, positions: abilene/cities.csv}
demands: {file: abilene/synthetic_traffic.csv, scale: 0.55}
events:
  - {round: 60, fail: [Denver, Kansas City]}
  - {round: 180, restore: [Denver, Kansas City]}
  - {round: 240, scale: 1.1}
