"""The yardsticks for a GPU."""

from collections.abc import Callable

from numba import cuda

from pdrsim.engine.gpu import simulated
from pdrsim.support.arrays import Array


@cuda.jit
def _stream(a, b, c):
    for index in range(cuda.grid(1), len(a), cuda.gridsize(1)):
        a[index] = a[index] * c + b[index]


def device_streamer(a: Array, b: Array, c: float, passes: int) -> Callable[[], None]:
    arrays, shape = (cuda.to_device(a), cuda.to_device(b)), (1, 1) if simulated() else (4096, 256)

    def stream() -> None:
        for _ in range(passes):
            _stream[shape](*arrays, c)
        cuda.synchronize()

    return stream


def peak_bandwidth() -> float | None:
    """Bytes a second, from the memory's clock and width, where the driver gives them."""
    try:
        device = cuda.get_current_device()
        return 2e3 * device.MEMORY_CLOCK_RATE * device.GLOBAL_MEMORY_BUS_WIDTH / 8
    except AttributeError:
        return None
