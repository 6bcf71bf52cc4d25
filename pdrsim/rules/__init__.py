"""One file for each rule, which catalogue.py then names. The default rule is in wave.py."""
