# Half as much again as Abilene's usual traffic does not fit. How much of it can be carried, and
# who goes short?
network: {file: abilene/links.csv, links: duplex, positions: abilene/cities.csv}
demands: {file: abilene/synthetic_traffic.csv, scale: 1.5}
goal: most
