import signal
import threading

from pdrsim.support.timing import hold_interrupt


def test_a_thread_other_than_the_main_one_holds_no_interrupt():
    before, held = signal.signal(signal.SIGINT, signal.default_int_handler), []
    (thread := threading.Thread(target=lambda: held.append(hold_interrupt()))).start()
    thread.join()
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert held == [False]
