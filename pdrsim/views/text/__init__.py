"""Answers, tables and rounds in words, for a terminal."""
