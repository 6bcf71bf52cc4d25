import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

# Test processes share the cores, and a thread that spins while it waits would starve the others.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("NUMBA_NUM_THREADS", "2")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

DATA = Path(os.environ["PDRSIM_DATA"]).resolve() if os.environ.get("PDRSIM_DATA") else None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Let `-m extras` choose the tests that are skipped without the cuda or the mpi extra."""
    for item in items:
        if any(" extra" in mark.kwargs.get("reason", "") for mark in item.iter_markers("skipif")):
            item.add_marker("extras")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def data():
    if DATA is None or not DATA.is_dir():
        pytest.skip("PDRSIM_DATA does not name the folder of real networks")
    return DATA


@pytest.fixture
def real(data):
    """Makes the scenario of a real network, from its path in the data folder."""

    def scenario(network, scale=1.0, merge="origin", **keys):
        network = network if "/" in network else f"paper/{network}.txt"
        demands = (
            network.replace("paper/C", "paper/D")
            .replace("_net.", "_trips.")
            .replace(".graph", ".0000.demands")
        )
        return {
            "network": {"file": data / network},
            "demands": {"file": data / demands, "scale": scale, "merge": merge},
            "record": False,
            **keys,
        }

    return scenario


@pytest.fixture
def limits(data):
    rows = [line.split(",") for line in (data / "limits.csv").read_text().split()[1:]]
    return {
        name: (int(edges), int(demands), float(limit or "nan"))
        for name, edges, demands, limit in rows
    }
