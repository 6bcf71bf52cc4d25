"""Plumbing that every layer may use: errors, arrays, files, timing, memory and teamwork."""
