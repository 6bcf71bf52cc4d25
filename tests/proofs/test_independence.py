"""`verify` runs none of the code that finds a proof."""

import sys
from pathlib import Path

import pytest

from tests.helpers import ROOT, cli, grid, record

PACKAGE = ROOT / "pdrsim"
# These rebuild a stored routing and check it. A goal's claims share a file with its search.
CHECKERS = ("proofs/verify.py", "proofs/tree_routing.py", "proofs/goals/findings.py")
OF_GOALS = {"checked", "claims", "margin_claims", "check_limits", "_delays_by_definition"}


@pytest.mark.parametrize("goal", ["fit", "cheapest", "most", "equilibrium"])
@pytest.mark.parametrize("start", ["zero", "routed"])
def test_verify_calls_nothing_that_found_the_proof(goal, start):
    record(grid(3, 4, goal=goal, start=start))
    cli("verify", "run.h5")  # The first call imports modules and loads kernels.
    called = set()
    sys.setprofile(lambda frame, event, _: called.add(frame.f_code))
    try:
        cli("verify", "run.h5")
    finally:
        sys.setprofile(None)
    ours = {
        (Path(code.co_filename).relative_to(PACKAGE).as_posix(), code.co_name)
        for code in called
        if Path(code.co_filename).is_relative_to(PACKAGE)
    }
    assert ("proofs/verify.py", "routed_load") in ours
    for file, function in ours:
        if file.startswith(("proofs/", "planning/", "engine/")) and file not in CHECKERS:
            assert file.startswith("proofs/goals/") and function in OF_GOALS, (file, function)
