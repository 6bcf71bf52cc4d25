"""The names that go with the rows and columns of a frame."""

from pdrsim.problem.problem import Problem


class Named:
    _problem: Problem

    @property
    def vertex_names(self) -> list[str]:
        return list(self._problem.network.vertex_names)

    @property
    def edge_ends(self) -> list[tuple[str, str]]:
        """The names of each edge's tail and head."""
        return self._problem.network.edge_ends()

    @property
    def commodity_names(self) -> list[str]:
        return self._problem.demands.commodity_names(self._problem.network.vertex_names)
