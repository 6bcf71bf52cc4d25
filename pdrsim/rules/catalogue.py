"""The built-in rules. One whose arithmetic changes is listed again, after its old version."""

from collections.abc import Collection
from typing import Any

from pdrsim.model.model import Model
from pdrsim.rules import accelerated, agd, custom, eso, gdm, wave
from pdrsim.rules.definition import FIT, Definition
from pdrsim.support.errors import InputError

ALL_VERSIONS = (wave.RULE, accelerated.RULE, eso.RULE, agd.RULE, gdm.RULE)
RULES = {rule.name: rule for rule in ALL_VERSIONS}


def default_rule(model: Model, halves: str, parameters: Collection[str]) -> Definition:
    """Wave, unless the height may be flat at 0 or the parameters that were set are not its own."""
    suits = model.height.name in ("linear", "asinh") and not model.height.custom
    other = set(parameters) & set(accelerated.RULE.parameters)
    return wave.RULE if not other and (suits or parameters or halves != FIT) else accelerated.RULE


def stored_rule(description: dict[str, Any]) -> Definition:
    name, version = description["name"], description["version"]
    if "source" in description and version == custom.VERSION:
        return custom.definition(name, description["source"])
    for rule in ALL_VERSIONS:
        if (rule.name, rule.version) == (name, version) and "source" not in description:
            return rule
    raise InputError(f"The run used version {version} of the rule {name}. Upgrade pdrsim.")
