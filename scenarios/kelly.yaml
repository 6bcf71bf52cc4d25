# One long flow and two short ones share two links. Their fair rates are 1/3, 2/3 and 2/3.
network: {edges: [[a, b, 1], [b, c, 1]]}
demands: {list: [[a, c, 1], [a, b, 1], [b, c, 1]], merge: none}
rule: kelly.py:kelly
