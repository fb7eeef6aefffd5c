"""kill -9 under load loses nothing that the write mode promised to keep."""

import contextlib
import itertools
import random
import struct
from collections import Counter

import pytest

from harness import MiB
from harness.libiscsi import Lun

SECTOR = 512
SECTORS = 8 * MiB // SECTOR
DEPTH = 32


def sector_of(value):
    return struct.pack("<Q", value) * (SECTOR // 8)


class Load:
    """Random writes and flushes, and for each sector the values that it may now hold."""

    def __init__(self, write_through):
        self.write_through = write_through
        self.random = random.Random(7)
        self.serials = itertools.count(100)
        self.seen = Counter()
        # For each sector, serial -> value: the last write promised, and all since.
        self.allowed = [{0: 0} for _ in range(SECTORS)]
        self.unflushed = {}  # sector -> serial of its last acknowledged write
        self.busy = set()

    def promise(self, serials):
        for sector, promised in serials.items():
            self.allowed[sector] = {serial: value for serial, value in self.allowed[sector].items()
                                    if serial >= promised}

    def choose_values(self, sectors, serial):
        """Zeros, shared content, the same again, or new content."""
        return self.random.choice([
            lambda: [0] * len(sectors),
            lambda: [1 + sector % 8 for sector in sectors],
            lambda: [[*self.allowed[sector].values()][-1] for sector in sectors],
            *[lambda: [serial * SECTORS + sector for sector in sectors]] * 3,
        ])()

    def start_write(self, lun):
        count = self.random.choice([1, 3, 8, 8, 16, 37, 128])
        # Half of the writes crowd together, so that they meet in the same cache blocks.
        first = self.random.randrange(self.random.choice([1024, SECTORS - count + 1]))
        sectors = range(first, first + count)
        # Overlapping commands may run in either order, so they would promise less.
        if not self.busy.isdisjoint(sectors):
            return
        serial, fua = next(self.serials), self.random.random() < 0.1
        values = self.choose_values(sectors, serial)

        def done(error):
            if error and error.sense is None:
                return
            assert not error
            self.seen["acknowledged"] += 1
            self.busy.difference_update(sectors)
            self.unflushed |= dict.fromkeys(sectors, serial)
            if fua or self.write_through:
                self.promise(dict.fromkeys(sectors, serial))

        for sector, value in zip(sectors, values):
            self.allowed[sector][serial] = value
        self.busy.update(sectors)
        self.seen["sent"] += 1
        lun.start_write(first * SECTOR, b"".join(map(sector_of, values)), done, fua)

    def start_flush(self, lun):
        covered, self.unflushed = self.unflushed, {}

        def done(error):
            if not (error and error.sense is None):
                assert not error
                self.promise(covered)

        lun.start_flush(done)

    def run_until_killed(self, lun, daemon):
        for _ in range(self.random.randrange(2, 10)):
            for _ in range(DEPTH):
                (self.start_flush if self.random.random() < 0.02 else self.start_write)(lun)
            lun.wait(self.random.randrange(DEPTH // 2, DEPTH - 4))
        daemon.kill()
        # Answers that it had already sent are promises too.
        with contextlib.suppress(ConnectionError):
            lun.wait()

    def check(self, disk):
        for sector, allowed in enumerate(self.allowed):
            found = disk[sector * SECTOR:(sector + 1) * SECTOR]
            value, = struct.unpack_from("<Q", found)
            assert found == sector_of(value) and value in allowed.values(), f"sector {sector}"
            self.allowed[sector] = {0: value}
        self.unflushed, self.busy = {}, set()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["raw", "overlay"])
@pytest.mark.parametrize("write", ["through", "back"])
def test_twenty_kills(dejad, disk, write, kind, figure):
    path = disk(size_bytes=SECTORS * SECTOR)
    image = sector_of(1) * SECTORS
    path.write_bytes(image)
    files = [path] if kind == "raw" else [f"{path}.overlay", "--set", f"lun.base={path}"]
    daemon = dejad("--cache", "4M", "--nic", "1M", "--set", f"lun.write={write}", *files)
    load = Load(write_through=write == "through")
    load.allowed = [{0: 1} for _ in range(SECTORS)]
    for _ in range(20):
        with Lun(daemon.url()) as lun:
            load.run_until_killed(lun, daemon)
        daemon.start()
        with Lun(daemon.url()) as lun:
            load.check(lun.read())
    cut_off = load.seen["sent"] - load.seen["acknowledged"]
    figure(f"{load.seen['acknowledged']} writes acknowledged, {cut_off} cut off by the kills, "
           "nothing promised lost")
    assert cut_off, "no kill met a write in flight"
    assert kind == "raw" or path.read_bytes() == image
