"""How a LUN describes itself, its mode pages and its unit attentions."""

import struct

import pytest
from harness import MiB
from scsi_host import DEVICE_RESET, GOOD, INVALID_CDB, INVALID_OPCODE, INVALID_PARAMETER
from scsi_host import LIST_LENGTH, MODE_CHANGED, NO_SUCH_LUN, POWER_ON, cdb10

INQUIRY = [0x12, 0, 0, 0, 255, 0]
REQUEST_SENSE = [0x03, 0, 0, 0, 252, 0]


def test_an_unknown_opcode_is_one_that_is_not_listed(dejad, disk, host):
    lun = host(dejad(disk(size_bytes=MiB)).url())
    listing = lun.get(struct.pack(">BB4xI2x", 0xa3, 0x0c, 4096))
    listed = list(struct.iter_unpack(">BxHxBH", listing[4:]))
    assert len(set(listed)) == len(listed)
    for opcode, _, _, size in listed:
        assert size == {0: 6, 1: 10, 2: 10, 4: 16, 5: 12}[opcode >> 5]
    known = {opcode for opcode, *_ in listed}
    for opcode in range(256):
        refused = lun.do(bytes([opcode]) + bytes(15), room=128 << 10) == INVALID_OPCODE
        assert refused == (opcode not in known), hex(opcode)


def test_bad_cdb_fields_are_pointed_at(dejad, disk, host):
    lun = host(dejad(disk()).url())
    for cdb, at in (([0, 0, 0, 0, 0, 4], 5), ([0x12, 1, 0x55, 0, 255, 0], 2),
                    ([0x12, 0, 0x80, 0, 255, 0], 2), ([0x1a, 0, 0x08, 1, 255, 0], 3),
                    ([0x9e, 0x1f] + [0] * 14, 1), (cdb10(0x28, flags=0x20), 1),
                    ([0x1b, 0, 0, 0, 2, 0], 4)):
        answer = lun.ask(cdb, room=255)
        assert (answer.outcome, answer.sense[15:18]) == (INVALID_CDB, bytes([0xc0, 0, at]))


def test_high_lun_numbers(dejad, disk, host):
    config = "[target t]\n" + "".join(
        f"[lun n{number}]\npath = {disk(f'{number}.img', MiB + 512 * number)}\nnumber = {number}\n"
        for number in (0, 255, 256, 16383))
    lun = host(dejad(config=config).url())
    listing = lun.get(struct.pack(">B5xI2x", 0xa0, 4096))
    addresses = [address for address, in struct.iter_unpack(">H6x", listing[8:])]
    assert addresses == [0, 255, 0x4100, 0x7fff]
    for address in addresses:
        assert lun.attentions(lun=address) == ([POWER_ON] if address else [])
        assert lun.get(cdb10(0x25), lun=address)[:4] == struct.pack(">I", 2047 + (address & 0x3fff))
    assert lun.do(bytes(6), lun=1) == NO_SUCH_LUN


def test_attentions_are_per_initiator_and_per_lun(dejad, disk, host):
    daemon = dejad(disk("0.img"), disk("1.img"))
    a, b, c = (host(daemon.url(), name) for name in "abc")
    assert a.attentions(lun=1) == b.attentions(lun=1) == [POWER_ON]

    assert a.set_control() == GOOD
    assert b.attentions() == []
    assert a.set_control(descriptor_sense=True) == GOOD
    assert a.attentions() == b.attentions(lun=1) == []
    # INQUIRY neither reports nor clears one; REQUEST SENSE does both.
    assert b.do(INQUIRY, room=255) == GOOD
    assert b.attentions() == [MODE_CHANGED]
    assert c.get(REQUEST_SENSE)[2::10][:2] == b"\x06\x2a"
    assert c.get(REQUEST_SENSE)[2] == 0
    assert b.ask([0xff] + [0] * 15).sense[0] == 0x72

    a.reset_lun()
    assert a.attentions() == b.attentions() == c.attentions() == [DEVICE_RESET]
    assert b.attentions(lun=1) == []
    assert b.ask([0xff] + [0] * 15).sense[0] == 0x70


@pytest.mark.parametrize("size", [6, 10])
def test_mode_select_is_all_or_nothing(dejad, disk, host, size):
    lun = host(dejad(disk()).url())

    def sense():
        return bytearray(lun.get([0x1a, 0, 0x3f, 0, 255, 0] if size == 6
                                 else cdb10(0x5a, 0x3f << 24, 255)))

    def select(data):
        return lun.do([0x15, 0x10, 0, 0, len(data), 0] if size == 6
                      else cdb10(0x55, 0, len(data), flags=0x10), data)

    before = sense()
    assert select(before) == GOOD
    protected = bytearray(before)
    protected[before.index(b"\x0a\x0a") + 4] = 0x08
    for at in before.index(b"\x08\x12") + 2, len(before) - 1, before.index(b"\x01\x0a") - 2:
        wrong = bytearray(protected)
        wrong[at] ^= 0x04
        assert select(wrong) == INVALID_PARAMETER
    assert select(protected[:-1]) == LIST_LENGTH
    assert sense() == before
    assert select(protected) == GOOD
    assert sense()[4:] == protected[4:]
