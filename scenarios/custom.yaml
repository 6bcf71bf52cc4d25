# More traffic than Abilene can carry, under a height and a congestion from the file beside this
# one. docs/functions.md compares them with the linear ones.
network: {file: abilene/links.csv, links: duplex, positions: abilene/cities.csv}
demands: {file: abilene/synthetic_traffic.csv, scale: 2}
model:
  height: {name: "functions.py:stiffening", gain: 2}
  congestion: functions.py:queue
stop: {when: rounds, max_rounds: 60}
