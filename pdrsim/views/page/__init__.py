"""The pages for a browser, beside their templates and scripts: the player and the report."""

import re
from importlib.resources import files


def asset(name: str) -> str:
    return (files(__name__) / name).read_text("utf-8")


def filled(template: str, **parts: str) -> str:
    return re.sub(r"\{\{(\w+)\}\}", lambda slot: parts[slot[1]], asset(template))
