# Back-pressure with real queues. They stay bounded only while demands.of_limit is below 1.
network: {file: abilene/links.csv, links: duplex}
demands: {file: abilene/synthetic_traffic.csv, of_limit: 0.9, merge: destination}
rule: queues.py:queues
metrics: {backlog: {name: "queues.py:backlog", every: 10}}
stop: {when: rounds, max_rounds: 3000}
