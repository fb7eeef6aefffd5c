"""Every kind of bad peer at once, against a full cache."""

import contextlib
import random
import time

import pytest

from harness import SANITIZED, MiB
from harness.initiator import NO_TAG
from harness.libiscsi import Lun
from live_setup import connection, lun, reload, section, session

CACHE_BYTES = 16 * MiB


def send_malformed(peer, chance):
    """Returns how many PDUs were sent before the target hung up, or 50."""
    for count in range(50):
        try:
            peer.send(chance.choice([0, 1, 2, 4, 5, 0x10, 0x1c]), chance.randrange(256),
                      chance.randbytes(chance.randrange(99)), lun=1, cdb=chance.randbytes(16),
                      transfer_tag=chance.choice([NO_TAG, chance.getrandbits(32)]))
        except ConnectionError:
            return count
    return 50


@pytest.mark.slow
def test_a_good_client_is_served_within_the_memory_bound(dejad, disk, figure):
    chance, waits, malformed = random.Random(1), [], 0
    disk("hogged.img", 64 * MiB, seed=2)
    daemon = dejad("--cache", CACHE_BYTES,
                   config=section("target t") + lun("hogged") + lun("abused") + lun("good"))
    with contextlib.ExitStack() as peers:
        for _ in range(500):
            peers.enter_context(connection(daemon))
        for _ in range(4):
            hog = peers.enter_context(session(daemon))
            for index in range(128):
                hog.start_read(index % 8 * 8 * MiB // 512, 8 * MiB)
        while malformed < 5000:
            with connection(daemon) as peer:
                malformed += send_malformed(peer.login(), chance)
            began, data = time.monotonic(), chance.randbytes(65536)
            with Lun(daemon.url(2)) as good:
                good.write(0, data)
                assert good.read(0, len(data)) == data
            waits.append(time.monotonic() - began)
        reload(daemon)
        peak_bytes = daemon.proc("status")["VmHWM"]
    figure(f"peak {peak_bytes / MiB:.0f} MiB with a 16 MiB cache; slowest of {len(waits)} logins"
           f" with a write and a read {max(waits) * 1000:.0f} ms")
    assert SANITIZED or peak_bytes <= CACHE_BYTES + 160 * MiB


def test_a_reload_without_descriptors_is_refused_and_can_be_repeated(dejad):
    one = section("target t") + lun("a")
    daemon = dejad(config=one, wrapper=["prlimit", "--nofile=32:32"])
    with session(daemon) as host:
        said = reload(daemon, one + "".join(lun(f"n{index}") for index in range(40)), status=1)
        assert "Too many open files" in said and host.attention() is None
    assert [path.name for path in daemon.folder.glob("*.img")] == ["a.img"]
    reload(daemon, one + lun("n0"))
