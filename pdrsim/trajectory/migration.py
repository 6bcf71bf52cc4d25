"""What an older format lacks, so that all other code sees the newest. No file is changed."""

from dataclasses import asdict
from typing import Any

from pdrsim.agents.messages import Messages
from pdrsim.model.model import Model


def newest_settings(settings: dict[str, Any], version: int) -> dict[str, Any]:
    settings = {"fork": None, "follows": False, "rounds_per_interval": None, **settings}
    if version > 1:
        return settings
    model = {**settings["model"], "delay": asdict(Model().delay)}
    added = {"messages": asdict(Messages()), "goal": "fit", "cost_checksum": None}
    return {**settings, **added, "model": model, "stop": {**settings["stop"], "gap": None}}
