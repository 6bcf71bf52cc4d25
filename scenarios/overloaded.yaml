# Abilene with its synthetic traffic grown by half, which is more than can cross the middle of the country.
network: {file: abilene/links.csv, links: duplex, positions: abilene/cities.csv}
demands: {file: abilene/synthetic_traffic.csv, scale: 1.5}
