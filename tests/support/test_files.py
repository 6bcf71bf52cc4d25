"""Of two commands that write to one name, one is refused, however they overlap."""

from pathlib import Path

import pytest

from pdrsim.support.files import Output
from tests.helpers import cli, inline, record, write

SCENARIO = inline([["a", "b", 2], ["b", "a", 2]], [["a", "b", 1]], "duplex")


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("run scenario.yaml --out", "out.h5"),
        ("margin scenario.yaml --out", "out.h5"),
        ("sweep scenario.yaml --vary demands.scale=1,2 --out", "out.csv"),
        ("upgrade scenario.yaml --out", "out.csv"),
        ("report scenario.yaml --out", "out.html"),
        ("export run.h5 --edges", "out.csv"),
        ("replay run.h5 --html", "out.html"),
        ("plot run.h5 --out", "out.svg"),
    ],
)
def test_a_name_that_is_taken_after_it_was_checked_is_not_replaced(command, name, monkeypatch):
    write(SCENARIO)
    record(SCENARIO)
    begin = Output.draft

    def begin_and_be_overtaken(output):
        draft = begin(output)
        Path(name).write_text("theirs")
        return draft

    monkeypatch.setattr(Output, "draft", begin_and_be_overtaken)
    assert name in cli(*command.split(), name, status=2).stderr
    assert Path(name).read_text() == "theirs" and not list(Path().glob(".*.part"))


def test_finished_work_that_lost_its_name_is_kept_beside_it():
    with (
        pytest.raises(ValueError, match=r"is in a-2\.csv"),
        Output(Path("a.csv")).writing() as ours,
    ):
        ours.write_text("ours")
        with Output(Path("a.csv")).writing() as theirs:
            theirs.write_text("theirs")
    assert [Path(name).read_text() for name in ("a.csv", "a-2.csv")] == ["theirs", "ours"]


def test_force_spares_a_run_that_began_meanwhile(monkeypatch):
    draft = (output := Output(Path("run.h5"), force=True)).draft()
    Path("run.h5").write_text("theirs")
    monkeypatch.setattr("pdrsim.support.files.in_use", lambda path: True)
    with pytest.raises(ValueError, match="still being written"):
        output.publish(draft)
    assert Path("run.h5").read_text() == "theirs"
