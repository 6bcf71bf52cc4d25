# Abilene under a height and a congestion from the file beside this one.
network: {file: abilene/links.csv, links: duplex, positions: abilene/cities.csv}
demands: {file: abilene/synthetic_traffic.csv}
model:
  height: {name: "functions.py:stiffening", gain: 2}
  congestion: functions.py:queue
