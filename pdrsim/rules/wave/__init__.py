"""The default rule: a signed flow for each pair of opposite edges, and momentum at vertices.

link.py has what its agents share. fit.py has those that lower z, and costs.py those that seek a
least or a greatest total. tuning.py has the global signals, and versions.py the released settings.
"""
