"""YAML or a mapping, turned into checked and frozen settings."""
