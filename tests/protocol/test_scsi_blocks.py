"""Commands that read and change blocks, on LUNs of every shape."""

import random
import struct

import pytest
from harness import GiB, KiB, MiB, wait_for
from scsi_host import COMPARE_AND_WRITE, ORWRITE, PREFETCH, READ, SYNCHRONIZE, VERIFY, WRITE
from scsi_host import GOOD, INVALID_CDB, INVALID_PARAMETER, MISCOMPARE, OUT_OF_RANGE
from scsi_host import SOFTWARE_PROTECTED, WRITE_AND_VERIFY, WRITE_PROTECTED, WRITE_SAME
from scsi_host import cdb10, cdb16


def noise(size_bytes, seed=1):
    return random.Random(seed).randbytes(size_bytes)


def random_change(rng, lun, model):
    """Sends one command that changes blocks, and makes the same change to the model."""
    sector, total = lun.sector_bytes, len(model) // lun.sector_bytes
    count = rng.randint(1, rng.choice([9, 255]))
    lba = rng.choice([rng.randint(0, total - count), total - count])
    span = slice(lba * sector, (lba + count) * sector)
    data = rng.randbytes(count * sector)
    kind = rng.randrange(9)
    if kind < 4:
        cdb = [struct.pack(">IBx", 0x0a << 24 | lba, count), cdb10(0x2a, lba, count),
               struct.pack(">BxII2x", 0xaa, lba, count), cdb16(WRITE_AND_VERIFY, lba, count)][kind]
        outcome = lun.do(cdb, data)
    elif kind == 4:
        outcome = lun.do(cdb16(ORWRITE, lba, count), data)
        ored = int.from_bytes(data, "big") | int.from_bytes(model[span], "big")
        data = ored.to_bytes(len(data), "big")
    elif kind == 5:
        outcome = lun.do(cdb16(COMPARE_AND_WRITE, lba, count), model[span] + data)
    elif kind == 6:
        outcome = lun.do(cdb16(WRITE_SAME, lba, count, flags=rng.choice([0, 8])), data[:sector])
        data = data[:sector] * count
    else:
        outcome = (lun.unmap_list((lba, count)) if kind == 7
                   else lun.do(cdb16(WRITE_SAME, lba, count, flags=1)))
        data = bytes(len(data))
    assert outcome == GOOD, f"kind {kind}"
    model[span] = data


@pytest.mark.parametrize("write", ["through", "back"])
@pytest.mark.parametrize("sector, block", [(512, 4096), (4096, 4096), (4096, 512)])
def test_every_kind_of_write_on_an_odd_size(dejad, disk, host, sector, block, write):
    path = disk(size_bytes=2 * MiB + 3 * sector, seed=1)
    model = bytearray(path.read_bytes())
    daemon = dejad(path, "--set", f"lun.sector={sector}", "--set", f"cache.block={block}",
                   "--set", f"lun.write={write}")
    lun, rng = host(daemon.url()), random.Random(sector + block)
    assert (lun.sector_bytes, lun.size_bytes) == (sector, len(model))
    for _ in range(60):
        random_change(rng, lun, model)
    assert lun.read() == model
    assert lun.do(cdb16(VERIFY, 0, len(model) // sector, flags=2), model) == GOOD
    for opcode in READ, VERIFY, PREFETCH, SYNCHRONIZE:
        assert lun.do(cdb16(opcode, len(model) // sector, 1), room=sector) == OUT_OF_RANGE
    daemon.stop()
    assert path.read_bytes() == model


def test_beyond_two_tib(dejad, disk, host):
    path = disk(size_bytes=3072 * GiB)
    lun = host(dejad(path).url())
    last = 3072 * GiB // 512 - 1
    assert lun.size_bytes == 3072 * GiB
    assert lun.get(cdb10(0x25)) == struct.pack(">II", 0xffffffff, 512)
    assert lun.get([0x1a, 0, 8, 0, 255, 0])[4:12] == struct.pack(">II", 0xffffffff, 512)
    assert lun.get(cdb10(0x5a, 8 << 24, 255, flags=0x10))[8:24] == struct.pack(
        ">Q4xI", last + 1, 512)

    for lba in 2**32 - 8, last - 15:
        assert lun.do(cdb16(WRITE, lba, 16), noise(8 * KiB, lba)) == GOOD
        with open(path, "rb") as file:
            file.seek(lba * 512)
            assert file.read(8 * KiB) == noise(8 * KiB, lba)
    assert lun.read(0, 4 * KiB) == bytes(4 * KiB)
    assert lun.do(cdb16(READ, 2**64 - 1, 2), room=KiB) == OUT_OF_RANGE
    assert lun.do(cdb16(READ, 2**55, 1), room=512) == OUT_OF_RANGE  # 0 in 64-bit bytes
    extents = lun.extents()
    assert sum(sectors for _, sectors, _ in extents) == last + 1
    assert sum(sectors for _, sectors, mapped in extents if mapped) == 32


def test_six_byte_commands_take_zero_as_256(dejad, disk, host):
    lun = host(dejad(disk(size_bytes=GiB)).url())
    lba = 0x1f0008
    assert lun.do(struct.pack(">IBx", 0x0a << 24 | lba, 0), noise(128 * KiB)) == GOOD
    assert lun.read(lba * 512, 128 * KiB) == noise(128 * KiB)
    assert lun.get(struct.pack(">IBx", 0x08 << 24 | lba, 0), 128 * KiB) == noise(128 * KiB)


@pytest.mark.parametrize("software", [False, True])
def test_write_protection_stops_every_change(dejad, disk, host, software):
    path = disk(size_bytes=MiB, seed=1)
    before = path.read_bytes()
    lun = host(dejad(path, *([] if software else ["--read-only"])).url())
    refusal = SOFTWARE_PROTECTED if software else WRITE_PROTECTED
    assert lun.set_control(protect=software) == GOOD
    assert lun.get([0x1a, 0, 0x3f, 0, 4, 0])[2] & 0x80

    sector = b"x" * 512
    for cdb in ([0x0a, 0, 0, 0, 1, 0], *(cdb10(opcode, 0, 1) for opcode in (0x2a, 0x2e, 0x41)),
                *(struct.pack(">BxII2x", opcode, 0, 1) for opcode in (0xaa, 0xae)),
                *(cdb16(code, 0, 1) for code in (WRITE, ORWRITE, WRITE_AND_VERIFY, WRITE_SAME))):
        assert lun.do(cdb, sector) == refusal
    assert lun.do(cdb16(COMPARE_AND_WRITE, 0, 1), before[:512] + sector) == refusal
    assert lun.unmap_list((0, 8)) == refusal
    assert lun.do(cdb16(SYNCHRONIZE)) == GOOD
    assert lun.get(cdb16(READ, 0, 1, flags=8), 512) == before[:512]
    assert lun.read() == path.read_bytes() == before

    assert lun.set_control(protect=False) == GOOD
    assert lun.do(cdb16(WRITE, 0, 1), sector) == (GOOD if software else WRITE_PROTECTED)


def test_limits_are_those_announced(dejad, disk, host):
    lun = host(dejad(disk(size_bytes=GiB)).url())
    transfer, unmap, descriptors, same = struct.unpack_from(">8xI8xII8xQ", lun.page(0xb0))
    lun.write(0, noise(4 * KiB))

    assert lun.do(cdb16(READ, 0, transfer + 1), room=512) == INVALID_CDB
    assert lun.do(cdb16(WRITE_SAME, 0, same + 1), bytes(512)) == INVALID_CDB
    assert lun.do(cdb16(WRITE_SAME, 0, 0), bytes(512)) == INVALID_CDB
    assert lun.unmap_list((0, unmap), (0, 1)) == INVALID_PARAMETER
    assert lun.unmap_list(*[(0, 1)] * (descriptors + 1)) == INVALID_PARAMETER
    assert lun.unmap_list((0, 8), (2 * MiB, 1)) == OUT_OF_RANGE
    assert lun.read(0, 4 * KiB) == noise(4 * KiB)

    assert lun.do(cdb16(WRITE_SAME, 1, same), noise(512)) == GOOD
    assert lun.get(cdb16(READ, 0, transfer), transfer * 512) == noise(512) * transfer
    assert lun.read(same * 512, KiB) == noise(512) + bytes(512)
    assert lun.unmap_list(*[(0, 0)] * (descriptors - 1), (0, unmap)) == GOOD
    assert lun.extents() == [(0, 2 * MiB, False)]


@pytest.mark.parametrize("descriptor", [False, True])
def test_a_miscompare_says_where(dejad, disk, host, descriptor):
    lun = host(dejad(disk(size_bytes=MiB, seed=1)).url())
    assert lun.set_control(descriptor_sense=descriptor) == GOOD
    before = lun.read()

    def place(cdb, data):
        answer = lun.ask(cdb, data)
        assert answer.outcome == MISCOMPARE
        if descriptor:
            assert answer.sense[0] == 0x72 and answer.sense[8:11] == b"\x00\x0a\x80"
            return int.from_bytes(answer.sense[12:20], "big")
        assert answer.sense[0] == 0xf0
        return int.from_bytes(answer.sense[3:7], "big")

    wrong = bytearray(before)
    wrong[300_000] ^= 1
    assert place(cdb16(VERIFY, 1, 2047, flags=2), wrong[512:]) == 300_000 - 512
    assert place(cdb16(COMPARE_AND_WRITE, 580, 10), wrong[580 * 512:600 * 512]) == 3040
    assert lun.read() == before

    assert lun.do(cdb16(WRITE_SAME, 0, 2048), b"x" * 512) == GOOD
    assert lun.do(cdb16(VERIFY, 0, 2048, flags=6), b"x" * 512) == GOOD
    lun.write(700 * 512, b"x" * 511 + b"y")
    assert place(cdb16(VERIFY, 0, 2048, flags=6), b"x" * 512) == 700 * 512 + 511


@pytest.mark.parametrize("sector", [512, 4096])
def test_lba_status_knows_of_dirty_data(dejad, disk, host, sector):
    path = disk()
    daemon = dejad(path, "--set", "lun.write=back", "--set", f"lun.sector={sector}")
    lun, mib = host(daemon.url()), MiB // sector
    assert lun.extents() == [(0, 16 * mib, False)]

    # The cache drains in its own time, so write until the data is seen to be dirty.
    def write_stays_dirty():
        lun.unmap(0, 16 * MiB)
        lun.write(2 * MiB, noise(64 * KiB))
        return path.stat().st_blocks == 0

    wait_for(write_stays_dirty, "a write that stays in the cache")
    extents = lun.extents()
    assert extents == [(0, 2 * mib, False), (2 * mib, mib // 16, True),
                       (2 * mib + mib // 16, 14 * mib - mib // 16, False)]
    lun.flush()
    assert lun.extents() == extents
    lun.unmap(2 * MiB, 64 * KiB)
    assert lun.extents() == [(0, 16 * mib, False)]
    assert path.stat().st_blocks == 0
