"""What one would use in place of pdrsim: HiGHS, shortest paths, or a rule written by hand.

The rules are those of scenarios/rules.py, in float32.
Each gives the same flows, and is free to get them by less work. It keeps no state that the flow
does not need, and works out neither the objective nor the share that is delivered.
"""

# These are the rules' defaults.
MOMENTUM, PULL, RATE, HONESTY = 0.8, 0.1, 0.25, 1.0
# An edge's level makes its overload this many times the level. At 0 the load just fits.
BY_CONGESTION, BY_CAPACITY = 2.0, 0.0
