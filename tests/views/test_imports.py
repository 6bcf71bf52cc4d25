"""A view imports only what it draws with."""

import sys

from tests.helpers import process


def test_the_player_does_not_wait_for_matplotlib():
    program = "import sys, pdrsim.views.page.player; assert 'matplotlib' not in sys.modules"
    process(sys.executable, "-c", program)
