"""A mock driver that runs each kernel's PTX, under the product's real host code."""

import ctypes
from collections import Counter
from functools import cache

import numpy as np

from benchmarks.engine.mock_driver import MockDriver, put
from tests.engine.kernels.emulator.machine import UNWRITTEN, WRITTEN, Launch, Memory
from tests.engine.kernels.emulator.ptx import Program


def declared_kernels():
    from pdrsim.engine.kernels import cuda

    return [value for value in vars(cuda).values() if hasattr(value, "overloads")]


def ptx_of(name):
    libraries = (o.library for kernel in declared_kernels() for o in kernel.overloads.values())
    return next(library for library in libraries if library._entry_name == name).get_asm_str()


@cache
def program_of(name):
    return Program(ptx_of(name))


class Emulator(MockDriver):
    def __init__(self):
        super().__init__()
        self.memory, self.widths, self.repeats = Memory(), set(), 0
        self._names, self._graphs, self._recording = {}, {}, None
        self.launched, self.received, self.allocations, self.stream_flags = [], [], 0, {}
        self.allocated, self.threads = 0, Counter()
        self._shared = cache(lambda block, size: self.memory.allocate(size))

    def cuMemAlloc(self, out, size):
        self.allocations, self.allocated = self.allocations + 1, self.allocated + size
        put(out, self.memory.allocate(size))

    def cuMemFree(self, address):
        pass

    def cuMemcpyHtoD(self, into, source, size):
        assert self.memory.status[into : into + size].all() and self._recording is None
        ctypes.memmove(self.memory.bytes.ctypes.data + into, source, size)
        self.memory.status[into : into + size] = WRITTEN

    def cuMemcpyDtoH(self, into, source, size):
        assert (self.memory.status[source : source + size] == WRITTEN).all()
        self.received.append(size)
        ctypes.memmove(into, self.memory.bytes.ctypes.data + source, size)

    def cuMemcpyDtoD(self, into, source, size):
        self.cuMemcpyHtoD(into, self.memory.bytes.ctypes.data + source, size)

    def cuLibraryGetKernel(self, out, library, name):
        self._names[self.new_handle(out)] = ctypes.string_at(name).decode()

    def cuLaunchKernelEx(self, configuration, kernel, parameters):
        if "do_nothing" in self._names[kernel]:
            return
        blocks, _, _, width, _, _, shared = (ctypes.c_uint * 7).from_address(configuration)
        program = program_of(self._names[kernel])
        addresses = (ctypes.c_uint64 * len(program.parameters)).from_address(parameters)
        arguments = {
            name: int.from_bytes(ctypes.string_at(address, kind.itemsize), "little")
            for (name, kind), address in zip(program.parameters.items(), addresses, strict=True)
        }
        stream = ctypes.c_uint64.from_address(configuration + 32).value
        if self._recording is None:
            self._run(program, arguments, blocks, width, shared)
        else:
            assert stream == self._recorded_stream
            self._recording.append((program, arguments, blocks, width, shared))

    def _run(self, program, arguments, blocks, width, size):
        shared = np.array([self._shared(block, size) for block in range(blocks)])
        self.memory.status[shared[:, np.newaxis] + np.arange(size)] = UNWRITTEN
        self.widths.add(width)
        self.launched.append(program.name)
        self.threads[program.name] = max(self.threads[program.name], blocks * width)
        Launch(program, arguments, blocks, width, shared, self.memory).run()

    def cuStreamCreate(self, out, flags):
        self.stream_flags[self.new_handle(out)] = flags & 0xFF

    def cuStreamBeginCapture(self, stream):
        assert self.stream_flags[stream] == 1, "any use of the default stream would end the record"
        assert stream > 2, "the default streams cannot be recorded"
        self._recording, self._recorded_stream = [], stream

    def cuStreamEndCapture(self, stream, out):
        self._graphs[self.new_handle(out)], self._recording = self._recording, None

    def cuGraphInstantiateWithFlags(self, out, graph):
        self._graphs[self.new_handle(out)] = self._graphs[graph]

    def cuGraphDestroy(self, graph):
        del self._graphs[graph]

    cuGraphExecDestroy = cuGraphDestroy

    def cuGraphLaunch(self, graph):
        self.repeats += 1
        for launch in self._graphs[graph]:
            self._run(*launch)
