"""What Linux, QEMU, Windows and ESXi count on, sent as they send it."""

import hashlib
import struct
import threading

import pytest
from harness import KiB, MiB
from scsi_host import COMPARE_AND_WRITE, GOOD, MISCOMPARE, NO_SUCH_LUN, OUT_OF_RANGE, READ, WRITE
from scsi_host import cdb10, cdb16


def test_linux_scans_through_an_absent_lun_0(dejad, disk, host):
    lun = host(dejad(config=f"[target t]\n[lun d]\npath = {disk()}\nnumber = 5\n").url(5))
    assert lun.get([0x12, 0, 0, 0, 36, 0], lun=0)[0] == 0x7f
    assert lun.get(struct.pack(">B5xI2x", 0xa0, 4096), lun=0) == struct.pack(">I4xH6x", 8, 5)
    assert lun.get([0x03, 0, 0, 0, 18, 0], lun=0)[12] == 0x25
    assert lun.do(bytes(6), lun=0) == NO_SUCH_LUN


@pytest.mark.parametrize("write", ["through", "back"])
def test_linux_finds_flush_fua_and_discard(dejad, disk, host, write):
    lun = host(dejad(disk(), "--set", f"lun.write={write}").url())
    mode = lun.get([0x1a, 0, 0x08, 0, 32, 0])
    caching = mode[4 + mode[3]:]
    assert mode[2] == 0x10, "DPOFUA, and not write-protected"
    assert caching[0] == 0x08 and caching[2] & 0x04, "WCE"
    assert lun.get(cdb16(0x9e, 0, 32, flags=0x10))[14] == 0xc0, "LBPME and LBPRZ"
    assert lun.page(0x00)[4:] == bytes([0x00, 0x80, 0x83, 0xb0, 0xb1, 0xb2])
    assert len(lun.page(0xb0)) == 64 and lun.page(0xb0)[3] == 60
    assert lun.page(0xb2)[5] & 0x80, "LBPU"


def test_qemu_gets_lba_status_from_the_lba_it_asked_for(dejad, disk, host):
    lun = host(dejad(disk(size_bytes=MiB)).url())
    lun.write(64 * KiB, b"x" * 64 * KiB)
    for lba, sectors, state in (3, 125, 1), (131, 125, 0), (255, 1, 0), (2047, 1, 1):
        assert lun.get(cdb16(0x9e, lba, 24, flags=0x12)) == struct.pack(
            ">I4xQIB3x", 20, lba, sectors, state)
    assert lun.do(cdb16(0x9e, 2048, 24, flags=0x12), room=24) == OUT_OF_RANGE


def test_windows_verifies_without_data(dejad, disk, host):
    daemon = dejad(disk(size_bytes=32 * MiB))
    assert host(daemon.url()).do(cdb10(0x2f, 1, 65535)) == GOOD
    assert daemon.stats()["total"]["read_blocks"] == 0


def test_identities_are_stable_and_unique(dejad, disk, host):
    def identities(daemon):
        luns = [host(daemon.url(number), isid=number) for number in (0, 1)]
        return [(lun.page(0x80)[4:], lun.naa) for lun in luns]

    daemon = dejad(disk("0.img"), disk("1.img"))
    first = identities(daemon)
    assert identities(daemon.restart()) == first
    daemon.stop()
    # Another server, though with the very same paths.
    other = identities(dejad(disk("0.img"), disk("1.img")))
    assert len({part for identity in first + other for part in identity}) == 8


def test_the_naa_identifier_follows_from_the_serial(dejad, disk, host):
    lun = host(dejad(disk(), "--set", "lun.serial=DISK-1").url())
    digest = hashlib.sha256(b"DISK-1").digest()
    assert lun.page(0x80)[4:] == b"DISK-1"
    assert lun.naa == bytes([0x60 | digest[0] & 0x0f, digest[1] & 0xef | 0x20]) + digest[2:16]


def test_esxi_gets_exact_residuals(dejad, disk, host):
    lun = host(dejad(disk()).url())
    for cdb, room, residual in (([0x12, 0, 0, 0, 255, 0], 255, 255 - 96),
                                ([0x12, 0, 0, 0, 36, 0], 255, 255 - 36),
                                ([0x12, 0, 0, 0, 36, 0], 36, 0),
                                ([0x12, 0, 0, 0, 255, 0], 36, 36 - 96),
                                ([0x12, 0, 0, 0, 0, 0], 36, 36),
                                (cdb10(0x25), 32, 24),
                                (struct.pack(">B5xI2x", 0xa0, 4096), 4096, 4080),
                                (cdb16(READ, 0, 2), 1500, 476),
                                (cdb16(READ, 0, 2), 1000, -24)):
        answer = lun.ask(cdb, room=room)
        assert (answer.outcome, answer.residual) == (GOOD, residual), cdb
    assert lun.ask(cdb16(READ, 2**40, 1), room=512).residual == 512
    assert lun.ask(cdb16(WRITE, 0, 1), bytes(1024)).residual == 512


def test_esxi_hosts_count_with_compare_and_write(dejad, disk, host):
    daemon = dejad(disk())
    hosts = [host(daemon.url(), name) for name in "abc"]

    def count(lun):
        for _ in range(40):
            outcome = MISCOMPARE
            while outcome == MISCOMPARE:
                old = lun.read(512, 512)
                new = (int.from_bytes(old, "big") + 1).to_bytes(512, "big")
                outcome = lun.do(cdb16(COMPARE_AND_WRITE, 1, 1), old + new)

    threads = [threading.Thread(target=count, args=[lun]) for lun in hosts]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert int.from_bytes(hosts[0].read(512, 512), "big") == 120
