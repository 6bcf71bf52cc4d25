"""The scenario's keys, and a reader for each format of file."""
