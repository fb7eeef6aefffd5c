"""EXTENDED COPY."""

import struct

import pytest
from harness import MiB
from scsi_host import CONFLICT, GOOD, WRITE_PROTECTED

ABORTED, UNREACHABLE, INEXACT = 0x0a0000, 0x0a0804, 0x0a260a


def copy(issuer, source, destination, *segments, list_id=1):
    """Each segment is (source LBA, destination LBA, sectors of the source)."""
    devices = b"".join(struct.pack(">B3xBBxB20sI", 0xe4, 1, 3, 16, lun.naa, lun.sector_bytes)
                       for lun in (source, destination))
    parts = b"".join(struct.pack(">BxHHH2xHQQ", 2, 24, 0, 1, sectors, start, to)
                     for start, to, sectors in segments)
    data = struct.pack(">BxH4xI4x", list_id, len(devices), len(parts)) + devices + parts
    return issuer.do(struct.pack(">B9xI2x", 0x83, len(data)), data)


@pytest.fixture
def luns(dejad, disk, host):
    """The daemon, and a session for each LUN. Only `blank` starts without data."""
    settings = {"full": "", "blank": "", "wide": "sector = 4096", "fixed": "read-only = yes"}
    config = "".join(f"[target {name}]\niqn = iqn.2026-01.test:{name}\n" for name in ("t", "other"))
    for seed, (name, setting) in enumerate(settings.items()):
        path = disk(name, 2 * MiB, None if name == "blank" else seed)
        config += f"[lun {name}]\ntarget = t\nnumber = {seed}\npath = {path}\n{setting}\n"
    config += f"[lun secret]\ntarget = other\npath = {disk('secret', 2 * MiB, 9)}\n"
    daemon = dejad(config=config)
    return (daemon, *(host(daemon.url(n, "iqn.2026-01.test:t"), isid=n) for n in range(4)),
            host(daemon.url(0, "iqn.2026-01.test:other")))


def test_a_copy_shares_content_and_sends_none(luns):
    daemon, full, blank, *_ = luns
    data = full.read()
    before = daemon.stats()
    assert copy(blank, full, blank, (0, 0, 1000), (0, 0, 0), (1000, 1000, 3096), list_id=7) == GOOD
    after = daemon.stats()
    assert after["cache"]["contents"] == before["cache"]["contents"] == 512
    assert after["cache"]["addresses"] == 1024
    for counter in "read_blocks", "backend_read_bytes":
        assert after["total"][counter] == before["total"][counter]
    assert blank.read() == (daemon.folder / "blank").read_bytes() == data
    assert blank.get(struct.pack(">BxB7xI2x", 0x84, 7, 12)) == struct.pack(
        ">IBHBI", 8, 1, 3, 0, 2 * MiB)

    # A refused copy must not leave the success of an earlier one on record.
    assert copy(blank, full, blank, (4096, 0, 1), list_id=7) == ABORTED
    assert blank.get(struct.pack(">BxB7xI2x", 0x84, 7, 12)) == struct.pack(">IB7x", 8, 2)


@pytest.mark.parametrize("start, to", [(0, 5), (5, 0)])
def test_a_copy_may_overlap_itself(luns, start, to):
    _, full, *_ = luns
    model = bytearray(full.read())
    assert copy(full, full, full, (start, to, 3000)) == GOOD
    model[to * 512:(to + 3000) * 512] = model[start * 512:(start + 3000) * 512]
    assert full.read() == model


def test_a_copy_between_sector_sizes(luns):
    _, full, blank, wide, *_ = luns
    assert copy(full, wide, blank, (1, 3, 2)) == GOOD
    assert blank.read(0, 10240) == bytes(1536) + wide.read(4096, 8192) + bytes(512)
    assert copy(full, full, wide, (0, 0, 9)) == INEXACT


def test_a_copy_reaches_only_what_the_session_may_use(luns):
    _, full, blank, _, fixed, secret = luns
    before = [lun.read() for lun in luns[1:]]
    assert copy(blank, secret, blank, (0, 0, 8)) == UNREACHABLE
    assert copy(full, full, secret, (0, 0, 8)) == UNREACHABLE
    assert copy(full, full, fixed, (0, 0, 8)) == WRITE_PROTECTED
    assert copy(full, full, blank, (0, 0, 8), (0, 4090, 8)) == ABORTED
    assert copy(full, full, blank, (2**55, 0, 8)) == ABORTED

    # Each session is another initiator port, so this shuts out `blank`.
    assert full.reserve_out(0, 0, 1) == full.reserve_out(1, 1, kind=3) == GOOD
    assert copy(blank, full, blank, (0, 0, 8)) == CONFLICT
    assert copy(blank, blank, full, (0, 0, 8)) == CONFLICT
    assert [lun.read() for lun in luns[1:]] == before

    assert copy(fixed, fixed, blank, (0, 0, 4096)) == GOOD
    assert blank.read() == before[3]
