"""The rules of scenarios/rules.py as one would write them by hand, in float32.

A peer gives the same flows, and is free to get them by less work. It keeps no state that the flow
does not need, and works out neither the objective nor the share that is delivered.
"""

# These are the rules' defaults.
MOMENTUM, PULL, RATE, HONESTY = 0.8, 0.1, 0.25, 1.0
# An edge's level makes its overload this many times the level. At 0 the load just fits.
BY_CONGESTION, BY_CAPACITY = 2.0, 0.0
