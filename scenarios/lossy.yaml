# The default scenario, when messages are late or lost and edges sleep. Compare rules with:
#   pdrsim sweep scenarios/lossy.yaml --vary rule=wave,eso --vary messages.delay=0,1,2,3 --repeat 5
network:
  file: abilene/links.csv
  links: duplex
  positions: abilene/cities.csv
demands:
  file: abilene/synthetic_traffic.csv
messages: {delay: 3, loss: 0.3, sleep: 0.3, seed: 0}
