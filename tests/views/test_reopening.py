"""A view that opens its file again gets neither another run nor more trust than the user gave."""

import pickle

import pytest

import pdrsim
from pdrsim.simulation.summary import Summary
from pdrsim.trajectory.replay import Replay
from tests.helpers import cli, grid, record, rounds

SMALL = grid(3, 4, stop=rounds(6))
RUNNING = Summary(stopped="running")


@pytest.fixture
def trusts(monkeypatch):
    """The trust that each replay is given."""
    given, begin = [], Replay.__init__

    def spy(replay, stored, trust):
        given.append(trust)
        begin(replay, stored, trust)

    monkeypatch.setattr(Replay, "__init__", spy)
    return given


def pickled_dataset():
    pytest.importorskip("xarray")
    with pdrsim.open("run.h5") as run:
        return pickle.dumps(run.to_xarray())


def test_a_pickled_dataset_has_no_trust_of_its_own(trusts):
    record(SMALL)
    pickle.loads(pickled_dataset())
    assert len(trusts) > 1 and not any(trusts)


def test_following_a_run_has_no_trust_of_its_own(monkeypatch, trusts):
    record(SMALL)
    monkeypatch.setattr("pdrsim.views.text.rounds.stored_summary", lambda stored: RUNNING)
    assert "Round 6 of 6" in cli("replay", "run.h5", "--follow").stdout
    assert len(trusts) > 1 and not any(trusts)


@pytest.mark.parametrize("other", [{"rule": "eso"}, {"stop": rounds(3)}])
def test_a_pickled_dataset_refuses_a_file_that_now_holds_another_run(other):
    record(SMALL)
    dataset = pickled_dataset()
    record(SMALL | other)
    with pytest.raises(pdrsim.InputError, match="now holds another run"):
        pickle.loads(dataset)


def test_a_pickled_dataset_still_reads_a_run_that_has_gone_on():
    record(SMALL)
    dataset = pickled_dataset()
    pdrsim.run(SMALL | {"stop": rounds(9), "record": {"file": "run.h5"}}, resume=True)
    with pdrsim.open("run.h5") as run:
        assert (pickle.loads(dataset)["load"].values == run.history("load")[:7]).all()
