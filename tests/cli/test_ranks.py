"""Under a launcher, only the first rank reads a stored run and writes what is made of it."""

from pathlib import Path

import pytest

from tests.helpers import PDRSIM, grid, process, record, rounds


@pytest.mark.parametrize(
    "command", ["plot --out a.png", "export --edges a.csv", "replay --html a.html"]
)
def test_a_later_rank_writes_nothing(command):
    record(grid(3, 4, stop=rounds(3)))
    process(*PDRSIM, *command.split(), "run.h5", PMI_SIZE="2", PMI_RANK="1")
    assert not list(Path().glob("a.*"))
