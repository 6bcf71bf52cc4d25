"""The built-in rules. One whose arithmetic changes is listed again, after its old version."""

from collections.abc import Collection
from typing import Any

from pdrsim.rules import accelerated, agd, eso, gdm
from pdrsim.rules.definition import Definition
from pdrsim.rules.users import rule as users
from pdrsim.rules.wave import versions as wave
from pdrsim.support.errors import InputError

ALL_VERSIONS: tuple[Definition, ...] = (wave.VERSION_1, wave.VERSION_2, wave.VERSION_3)
ALL_VERSIONS += (accelerated.RULE, eso.RULE, agd.RULE, gdm.RULE)
RULES = {rule.name: rule for rule in ALL_VERSIONS}


def default_rule(parameters: Collection[str]) -> Definition:
    """Choose wave, unless a parameter that was set belongs to the accelerated rule."""
    return accelerated.RULE if set(parameters) & set(accelerated.RULE.parameters) else RULES["wave"]


def stored_rule(description: dict[str, Any]) -> Definition:
    name, version = description["name"], description["version"]
    if "source" in description and version == users.VERSION:
        return users.definition(name, description["source"])
    for rule in ALL_VERSIONS:
        if (rule.name, rule.version) == (name, version) and "source" not in description:
            return rule
    raise InputError(f"The run used version {version} of the rule {name}. Upgrade pdrsim.")
