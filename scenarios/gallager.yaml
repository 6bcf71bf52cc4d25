# Gallager's routing, with one commodity for each destination. docs/rules.md explains it.
network: {file: abilene/links.csv, links: duplex}
demands: {file: abilene/synthetic_traffic.csv, scale: 0.7, merge: destination}
rule: gallager.py:gallager
stop: {when: stable}
