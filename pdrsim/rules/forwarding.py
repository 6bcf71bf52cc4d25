"""The former names of what has left Algorithm, until its callers use the new ones."""

from importlib import import_module
from typing import Any


def retired_rules(stored: dict[str, Any]) -> Any:
    return import_module("pdrsim.trajectory.old_formats.wave").RETIRED


class Forwarding:
    @property
    def outline(self: Any) -> Any:
        return self.agents

    @property
    def tuning(self: Any) -> Any:
        return self.agents.tuning

    @property
    def congestion(self: Any) -> Any:
        return self.model.congestion_in_use

    def height_arguments(self: Any, expansion: Any) -> Any:
        return self.model.height_arguments(expansion)

    def congestion_arguments(self: Any, expansion: Any, capacities: Any) -> Any:
        return self.model.congestion_arguments(expansion, capacities)

    def distortions(self: Any, expansion: Any) -> Any:
        return self.messages.distortions(expansion)

    def message_rows(self: Any, links: int, vertices: int) -> Any:
        return self.messages.row_counts(links, vertices)

    def is_distortable(self, piece: Any) -> bool:
        return piece.is_distortable
