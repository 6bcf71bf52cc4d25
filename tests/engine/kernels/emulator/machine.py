"""Run all the threads of a launch side by side, and raise a Fault for what a GPU would get wrong.

The threads that are furthest behind take the next step, so those that have parted meet again.
"""

import numpy as np

from tests.engine.kernels.emulator.ptx import TYPES, bits_of, constant, evaluate, from_bits, literal

OUTSIDE, UNWRITTEN, WRITTEN = range(3)
RUNNING, SHUFFLING, WAITING, DONE = range(4)
WARP = 32
GAP = 4096  # Bytes between allocations.
ADDRESS = TYPES["u64"]


class Fault(Exception):
    pass


class Memory:
    """An address is a place in one array, and each byte has a status."""

    def __init__(self, size=1 << 30):
        self.bytes, self.status, self.end = np.zeros(size, np.uint8), np.zeros(size, np.uint8), GAP

    def allocate(self, size):
        address = self.end
        self.end += size + -size % 256 + GAP
        self.status[address : address + size] = UNWRITTEN
        return address

    def holding(self, data):
        address = self.allocate(len(data))
        self.store(address + np.arange(len(data)), data)
        return address

    def load(self, addresses, kind):
        if (self.locate(addresses, kind) == UNWRITTEN).any():
            raise Fault("a read of memory that nothing has written")
        return self.bytes.view(kind)[addresses // kind.itemsize]

    def store(self, addresses, values):
        self.locate(addresses, values.dtype)
        self.status[addresses[:, np.newaxis] + np.arange(values.itemsize)] = WRITTEN
        self.bytes.view(values.dtype)[addresses // values.itemsize] = values

    def locate(self, addresses, kind):
        status = self.status.take(addresses, mode="clip")
        if (status == OUTSIDE).any() or (addresses % kind.itemsize).any():
            raise Fault("an access out of bounds")
        return status


class Launch:
    def __init__(self, program, arguments, blocks, width, shared, memory):
        """`shared` has the address of each block's shared memory."""
        self.program, self.arguments, self.memory = program, arguments, memory
        self.width, self.count = width, blocks * width
        self.numbers = np.arange(self.count)
        block, lane = np.divmod(self.numbers.astype(np.uint64), width)
        self.registers = {"%tid.x": lane, "%ctaid.x": block}
        self.registers |= {"%ntid.x": 0 * lane + width, "%nctaid.x": 0 * lane + blocks}
        self.shared = np.repeat(shared, width)
        self.place, self.status = np.zeros((2, self.count), int)
        self.tables = {name: memory.holding(data) for name, data in program.tables.items()}
        self.barriers, self.accesses = 0, []

    def run(self):
        starts = set(self.program.labels.values())
        while (self.status != DONE).any():
            running = self.status == RUNNING
            if not running.any():
                self._pass_shuffle() if (self.status == SHUFFLING).any() else self._pass_barrier()
                continue
            place = self.place[running].min()
            together = running & (self.place == place)
            self.threads = slice(None) if together.all() else np.flatnonzero(together)
            with np.errstate(all="ignore"):
                while self._step(place) and place + 1 not in starts:
                    place += 1
        self._look_for_races()

    def _pass_barrier(self):
        places = np.where(self.status == DONE, -1, self.place).reshape(-1, self.width)
        if (places != places[:, :1]).any():
            raise Fault("a divergent barrier")
        self.status[self.status == WAITING] = RUNNING
        self.barriers += 1

    def _pass_shuffle(self):
        """Nothing else can run, so the lanes that have waited for their warps must be whole."""
        waiting = self.status == SHUFFLING
        place = self.place[waiting].min()
        self.threads = np.flatnonzero(waiting & (self.place == place))
        if not self._are_whole_warps():
            raise Fault("a divergent shuffle")
        self.status[self.threads] = RUNNING
        self._step(place)

    def _are_whole_warps(self):
        lanes = np.bincount(self.numbers[self.threads] // WARP)
        return self.width % WARP == 0 and not (lanes % WARP).any()

    def _shuffle(self, instruction):
        result, value, gap, clamp, mask = instruction.operands
        gaps, clamps, masks = (self._read(each, TYPES["u32"]) for each in (gap, clamp, mask))
        assert "bfly" in instruction.modifiers and not instruction.guard
        assert (gaps < WARP).all() and (clamps == WARP - 1).all() and (masks == 2**WARP - 1).all()
        lanes = np.arange(len(self.numbers[self.threads]))
        values = np.broadcast_to(self._read(value, TYPES["u32"]), len(lanes))
        self._write(result.partition("|")[0], values[lanes ^ gaps])

    def _step(self, place):
        """Returns whether all of the threads go on to the next instruction."""
        instruction, everyone = self.program.instructions[place], self.threads
        guard, name, _, _, operands = instruction
        if name == "shfl" and not self._are_whole_warps():
            self.status[everyone] = SHUFFLING
            return False
        self.place[everyone] = place + 1
        if guard:
            holds = self._read(guard.lstrip("!"), TYPES["pred"])
            self.threads = self.numbers[everyone][holds != guard.startswith("!")]
        if name == "bra":
            self.place[self.threads] = self.program.labels[operands[0]]
        elif name in ("bar", "ret"):
            self.status[self.threads] = WAITING if name == "bar" else DONE
        elif name == "prefetch":
            self.memory.locate(self._read(operands[0][1:-1], TYPES["s64"]), TYPES["u8"])
        elif name == "shfl":
            self._shuffle(instruction)
        elif name in ("ld", "st"):
            self._access(instruction)
        else:
            self._write(operands[0], evaluate(instruction, self._read))
        self.threads = everyone
        return name not in ("bra", "bar", "ret")

    def _read(self, operand, kind):
        if operand.startswith("{"):
            low, high = (self._read(half, ADDRESS) for half in operand[1:-1].split(", "))
            bits = low & 0xFFFFFFFF | high << 32
        elif operand.startswith("%"):
            bits = self._register(operand)[self.threads]
        elif operand.startswith("_"):  # A table, or shared memory, whose addresses start at 0.
            return constant(self.tables.get(operand, 0), kind)
        else:
            return constant(literal(operand), kind)
        return from_bits(bits, kind)

    def _write(self, operand, values):
        if operand.startswith("{"):
            for half, bits in zip(operand[1:-1].split(", "), (values, values >> 32), strict=True):
                self._write(half, bits)
        else:
            self._register(operand)[self.threads] = bits_of(values)

    def _register(self, name):
        if name not in self.registers:
            self.registers[name] = np.zeros(self.count, np.uint64)
        return self.registers[name]

    def _access(self, instruction):
        _, name, modifiers, (kind,), operands = instruction
        storing = name == "st"
        base, _, offset = operands[not storing][1:-1].partition("+")
        if "param" in modifiers:
            return self._write(operands[0], constant(self.arguments[base], kind))
        in_shared = "shared" in modifiers
        addresses = self._read(base, TYPES["s32" if in_shared else "s64"]) + np.int64(offset or 0)
        addresses = addresses + self.shared[self.threads] * in_shared
        self.accesses.append((addresses, self.threads, self.barriers, storing))
        if storing:
            return self.memory.store(addresses, self._read(operands[1], kind))
        return self._write(operands[0], self.memory.load(addresses, kind))

    def _look_for_races(self):
        """Only a barrier orders two threads, and only if they are of one block."""
        stored, contended = np.zeros(self.memory.end, bool), [np.zeros((4, 0), int)]
        for addresses, _, _, storing in self.accesses:
            if storing:
                stored[addresses] = True
        for addresses, threads, *labels in self.accesses:
            if (matters := stored[addresses]).any():  # What nobody stores cannot race.
                columns = addresses[matters], self.numbers[threads][matters], *labels
                contended.append(np.array(np.broadcast_arrays(*columns)))
        address, thread, barriers, storing = np.hstack(contended)
        between_barriers = address * (self.barriers + 1) + barriers
        for key, actor in ((address, thread // self.width), (between_barriers, thread)):
            _, first, group = np.unique(key, return_index=True, return_inverse=True)
            racing = np.intersect1d(group[storing == 1], group[actor != actor[first][group]])
            if len(racing):
                these = group == racing[0]
                readers, writers = (np.unique(thread[these & (storing == s)]) for s in (0, 1))
                raise Fault(f"a race in {self.program.name}: {writers} write, and {readers} read")
