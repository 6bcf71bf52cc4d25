"""The router and its studies, beside HiGHS and AequilibraE."""
