# The Abilene backbone, with synthetic traffic that fits.
network:
  file: abilene/links.csv
  links: duplex
  positions: abilene/cities.csv
demands:
  file: abilene/synthetic_traffic.csv
