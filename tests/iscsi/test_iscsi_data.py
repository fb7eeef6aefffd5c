"""The data paths, digests, numbering, pings and logout."""

import random
import struct

import pytest

from harness import KiB, MiB
from harness.initiator import (CHECK_CONDITION, COMMAND, DATA_IN, DATA_OUT, FINAL, GOOD, HAS_STATUS,
                               IMMEDIATE, LOGOUT, LOGOUT_RESPONSE, NO_TAG, NOP_IN, NOP_OUT, R2T,
                               READ, REJECT, RESPONSE, SIMPLE, TEST_UNIT_READY, WRITE, crc32c,
                               read_cdb, write_cdb)

DIGESTS = {"HeaderDigest": "CRC32C", "DataDigest": "CRC32C"}
ABORTED_COMMAND = 0xb


@pytest.fixture
def noise(request):
    return random.Random(request.node.name).randbytes


@pytest.mark.parametrize("immediate, unsolicited", [(0, 0), (8192, 0), (0, 8192), (1000, 7192),
                                                    (512, 1024)])
@pytest.mark.parametrize("keys", [{}, DIGESTS], ids=["plain", "digests"])
def test_write_of_every_kind_of_data(session, noise, keys, immediate, unsolicited):
    initiator = session(InitialR2T="No", FirstBurstLength=8192, MaxBurstLength=16384, **keys)
    data = noise(40 * KiB)
    tag = initiator.start_write(3, len(data), data[:immediate], SIMPLE | FINAL * (not unsolicited))
    unasked = immediate + unsolicited
    initiator.send_data(tag, data[immediate:unasked], immediate, segment_bytes=3001)
    assert initiator.finish(tag, data, segment_bytes=5003).status == GOOD
    assert [(r2t.offset, r2t.desired) for r2t in initiator.parts[:-1]] == [
        (at, min(16384, len(data) - at)) for at in range(unasked, len(data), 16384)]
    assert initiator.read(3, len(data)) == data


def test_data_in_keeps_to_segments_and_bursts(session):
    initiator = session(MaxRecvDataSegmentLength=3000, MaxBurstLength=4096)
    initiator.read(0, 8192)
    assert [(part.opcode, part.length, part.flags) for part in initiator.parts] == [
        (DATA_IN, 3000, 0), (DATA_IN, 1096, FINAL),
        (DATA_IN, 3000, 0), (DATA_IN, 1096, FINAL | HAS_STATUS)]


@pytest.mark.parametrize("segment_bytes", [10001, 2**24 - 1])
def test_largest_transfer(session, noise, segment_bytes):
    initiator = session(MaxRecvDataSegmentLength=segment_bytes, MaxBurstLength=2**24 - 1)
    data = noise(16 * MiB)
    initiator.write(1, data, 64 * KiB, segment_bytes=256 * KiB)
    assert initiator.read(1, len(data)) == data


def test_stream_may_be_cut_anywhere(session, noise):
    initiator = session(**DIGESTS)
    data = noise(512)
    pdu = initiator.encode_command(write_cdb(0, 512), FINAL | WRITE, 512, data, ahs=bytes(8))
    other = session()
    for at in range(len(pdu)):
        initiator.socket.sendall(pdu[at:at + 1])
        other.ping()
    assert initiator.finish(initiator.tag).status == GOOD
    assert initiator.read(0, 512) == data


def test_full_window_of_mixed_writes(session, noise):
    """More than a connection may hold at once, so most wait with their first bytes."""
    initiator = session(MaxRecvDataSegmentLength=256 * KiB)
    sizes = random.Random(1).choices([512, 4 * KiB, 64 * KiB, 256 * KiB, 384 * KiB], k=128)
    writes = {}
    for number, size in enumerate(sizes):
        data = noise(size)
        writes[initiator.start_write(number * 768, size, data[:64 * KiB])] = number * 768, data
    unanswered = set(writes)
    while unanswered:
        pdu = initiator.receive()
        if pdu.opcode == R2T:
            initiator.answer_r2t(pdu, writes[pdu.tag][1])
        else:
            assert (pdu.opcode, pdu.status) == (RESPONSE, GOOD)
            unanswered.remove(pdu.tag)
    for lba, data in writes.values():
        assert initiator.read(lba, len(data)) == data


def test_stalled_write_holds_up_no_one(session):
    stalled, other = session(), session()
    tag = stalled.start_write(0, 1024, b"s" * 512)
    r2t = stalled.receive(R2T)
    other.write(0, b"o" * 1024)
    assert stalled.read(0, 1024) == b"o" * 1024
    stalled.answer_r2t(r2t, b"s" * 1024)
    assert stalled.receive(RESPONSE).tag == tag
    assert other.read(0, 1024) == b"s" * 1024


def test_refused_write_swallows_its_unsolicited_data(session):
    initiator = session(InitialR2T="No")
    tag = initiator.start_write(2**40, 4096, bytes(512), SIMPLE)
    initiator.ping()
    initiator.send_data(tag, bytes(3584), 512)
    assert initiator.finish(tag).sense == (5, 0x21, 0)


@pytest.mark.parametrize("size, fields, sense", [
    (1024, {"data_sn": 1}, (0x47, 5)), (512, {"offset": 512}, (0x47, 5)), (2048, {}, (0xc, 0xd))])
def test_bad_data_out_fails_its_command_and_writes_nothing(session, size, fields, sense):
    initiator = session()
    initiator.write(0, b"a" * 2048)
    tag = initiator.start_write(0, 1024)
    r2t = initiator.receive(R2T)
    initiator.socket.sendall(initiator.encode(DATA_OUT, FINAL, b"b" * size, tag=tag,
                                              transfer_tag=r2t.transfer_tag, **fields))
    response = initiator.receive(RESPONSE)
    assert (response.status, response.sense) == (CHECK_CONDITION, (ABORTED_COMMAND, *sense))
    assert initiator.read(0, 2048) == b"a" * 2048


def test_data_with_a_wrong_transfer_tag_is_rejected(session):
    initiator = session()
    tag = initiator.start_write(0, 512)
    r2t = initiator.receive(R2T)
    initiator.send_data(tag, b"x" * 512, transfer_tag=r2t.transfer_tag + 1)
    assert initiator.receive(REJECT).response == 9
    initiator.answer_r2t(r2t, b"y" * 512)
    assert initiator.receive(RESPONSE).status == GOOD
    assert initiator.read(0, 512) == b"y" * 512


def test_immediate_data_that_was_not_agreed(session):
    initiator = session(ImmediateData="No")
    response = initiator.finish(initiator.start_write(0, 512, bytes(512)))
    assert response.sense == (ABORTED_COMMAND, 0xc, 0xc)


def test_the_tests_own_crc_matches_rfc_7143():
    assert crc32c(bytes(32)) == bytes.fromhex("aa36918a")
    assert crc32c(bytes(range(32))) == bytes.fromhex("4e79dd46")


def flip(data, at):
    spoiled = bytearray(data)
    spoiled[at] ^= 1
    return spoiled


def test_wrong_header_digest_ends_the_connection(session):
    initiator = session(HeaderDigest="CRC32C")
    initiator.socket.sendall(flip(initiator.encode_command(TEST_UNIT_READY), 19))
    assert initiator.is_closed()


def test_wrong_data_digest_writes_nothing(session):
    initiator = session(DataDigest="CRC32C")
    initiator.write(0, b"a" * 512)
    tag = initiator.start_write(0, 512)
    pdu = initiator.encode(DATA_OUT, FINAL, b"b" * 512, tag=tag,
                           transfer_tag=initiator.receive(R2T).transfer_tag)
    initiator.socket.sendall(flip(pdu, 100))
    reject = initiator.receive(REJECT)
    assert (reject.response, reject.data) == (2, pdu[:48])
    assert initiator.receive(RESPONSE).sense == (ABORTED_COMMAND, 0x47, 5)

    pdu = initiator.encode_command(write_cdb(0, 512), FINAL | WRITE, 512, b"c" * 512)
    initiator.socket.sendall(flip(pdu, -1))
    assert initiator.receive(REJECT).response == 2
    assert initiator.is_closed()
    assert session().read(0, 512) == b"a" * 512


def test_command_numbers_wrap(session):
    initiator = session({"cmd_sn": 2**32 - 3})
    for _ in range(5):
        response = initiator.finish(initiator.start(TEST_UNIT_READY))
        assert response.exp_cmd_sn == initiator.cmd_sn
        assert response.max_cmd_sn == (initiator.cmd_sn + 127) % 2**32


@pytest.mark.parametrize("distance", [-1, 128, 2**31])
def test_command_outside_the_window_is_ignored(session, distance):
    initiator = session()
    initiator.write(0, b"a" * 512)
    initiator.start_write(0, 512, b"b" * 512, cmd_sn=initiator.cmd_sn + distance)
    assert initiator.read(0, 512) == b"a" * 512


def test_window_closes_and_opens(session):
    initiator = session()
    for _ in range(128):
        initiator.start_write(0, 512)
    r2ts = [initiator.receive(R2T) for _ in range(128)]
    initiator.start(TEST_UNIT_READY, cmd_sn=initiator.cmd_sn)
    assert initiator.ping().max_cmd_sn == initiator.cmd_sn - 1
    initiator.answer_r2t(r2ts[77], bytes(512))
    assert initiator.receive(RESPONSE).max_cmd_sn == initiator.cmd_sn


def test_immediate_commands_are_limited(session):
    initiator = session()
    for number in range(17):
        initiator.send(COMMAND | IMMEDIATE, FINAL | WRITE, cdb=write_cdb(0, 512), expected=512)
        answer = initiator.receive(R2T if number < 16 else REJECT)
    assert answer.response == 6


@pytest.mark.parametrize("fields", [{"tag": 50}, {"tag": NO_TAG}, {"cmd_sn": 9},
                                    {"length": 256 * KiB + 1}])
def test_broken_command_ends_the_connection(session, fields):
    initiator = session()
    initiator.start_write(0, 512, tag=50)
    initiator.receive(R2T)
    initiator.start(TEST_UNIT_READY, **fields)
    assert initiator.is_closed()


@pytest.mark.parametrize("opcode", [0x10, 0x1c, 0x21])
def test_unknown_opcode_is_rejected_alone(session, opcode):
    initiator = session()
    pdu = initiator.encode(opcode, data=b"abcde", tag=9)
    initiator.socket.sendall(pdu)
    reject = initiator.receive(REJECT)
    assert (reject.response, reject.data) == (5, pdu[:48])
    initiator.ping()


def test_pings(session, noise):
    initiator = session(**DIGESTS)
    for size in 0, 1, 2, 3, 8192:
        initiator.ping(noise(size))
    initiator.send(NOP_OUT | IMMEDIATE, tag=NO_TAG, transfer_tag=NO_TAG)
    data = noise(9000)
    tag = initiator.send(NOP_OUT, data=data, transfer_tag=NO_TAG)
    answer = initiator.receive(NOP_IN)
    assert (answer.tag, answer.data, answer.exp_cmd_sn) == (tag, data[:8192], initiator.cmd_sn)


@pytest.mark.parametrize("reason, cid, response", [(0, 9, 0), (1, 0, 0), (1, 9, 1), (2, 0, 2)])
def test_logout(session, reason, cid, response):
    initiator = session()
    initiator.send(LOGOUT, FINAL | reason, cid=cid)
    assert initiator.receive(LOGOUT_RESPONSE).response == response
    assert initiator.ping() if response else initiator.is_closed()


def test_sense_has_its_length(session):
    initiator = session()
    response = initiator.finish(initiator.start(read_cdb(2**40, 512), FINAL | READ, 512))
    assert struct.unpack_from(">H", response.data) == (response.length - 2,)


def test_every_header_of_a_request_is_in_the_ledger(session, daemon):
    initiator = session(MaxRecvDataSegmentLength=1024)

    def baseline_bytes():
        initiator.ping()
        return daemon.stats()["total"]["pci_baseline_bytes"]

    before = baseline_bytes()
    initiator.write(0, b"l" * 4096, segment_bytes=2048)
    initiator.read(0, 4096)
    headers = (1 + 1 + 2 + 1) + (1 + 4)
    assert baseline_bytes() - before == 2 * 4096 + 48 * headers
