"""Plumbing that every layer may use: errors, timing, files, compiling and teamwork."""
