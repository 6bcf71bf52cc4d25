# A day of synthetic traffic on Abilene, hour by hour. Its worst hour is not its busiest.
network: {file: abilene/links.csv, links: duplex, positions: abilene/cities.csv}
demands: {file: abilene/synthetic_day.csv}
