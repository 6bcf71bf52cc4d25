"""Plumbing for every layer: errors, wording, arrays, files, timing, memory and teamwork."""
