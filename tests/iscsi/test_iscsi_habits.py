"""Imitations of initiators in the field, where they are stricter or looser than RFC 7143."""

import random
import select
import time

import pytest

from harness import KiB, MiB, run
from harness.initiator import (CONTINUE, FINAL, FULL_FEATURE, GOOD, IMMEDIATE, NO_TAG, NOP_IN,
                               NOP_OUT, OPERATIONAL, OVERFLOW, R2T, READ, SECURITY, UNDERFLOW,
                               WRITE, read_cdb, write_cdb)
from iscsi_targets import CHAP, PLAIN, SECRET, USER, target

COMMON_KEYS = {
    "HeaderDigest": "None", "DataDigest": "None", "MaxConnections": 1, "MaxOutstandingR2T": 1,
    "DefaultTime2Retain": 0, "DataPDUInOrder": "Yes", "DataSequenceInOrder": "Yes",
    "ErrorRecoveryLevel": 0, "MaxBurstLength": 262144, "FirstBurstLength": 65536,
}
IPXE_KEYS = {**COMMON_KEYS, "InitialR2T": "Yes", "ImmediateData": "No", "DefaultTime2Wait": 0,
             "MaxRecvDataSegmentLength": 8192}
OPEN_ISCSI_KEYS = {**COMMON_KEYS, "InitialR2T": "No", "ImmediateData": "Yes", "IFMarker": "No",
                   "OFMarker": "No", "DefaultTime2Wait": 2, "MaxRecvDataSegmentLength": 262144}


def test_ipxe_boots_and_the_system_takes_over(connect):
    firmware = connect(CHAP)
    firmware.chap(USER, SECRET, 5)
    assert list(firmware.keys).index("CHAP_I") < list(firmware.keys).index("CHAP_C")
    assert "Reject" not in firmware.login(**IPXE_KEYS).keys.values()
    firmware.attention()
    data = random.Random(1).randbytes(64 * KiB)
    firmware.write(0, data, segment_bytes=512)
    assert firmware.read(0, len(data)) == data
    assert max(part.length for part in firmware.parts) == 8192

    system = connect(CHAP)
    system.chap(USER, SECRET)
    system.login(**OPEN_ISCSI_KEYS).attention()
    assert system.read(0, len(data)) == firmware.read(0, len(data)) == data


def test_firmware_is_watched_by_tcp_keepalive(session, daemon):
    port = session().socket.getsockname()[1]
    row = run("ss", "-Hnto", f"sport = :{daemon.port} and dport = :{port}").stdout
    assert "keepalive" in row or "timer:(on" in row


@pytest.mark.slow
def test_silence_ends_a_login_but_not_a_session(session, connect):
    firmware, dawdler = session(**IPXE_KEYS), connect()
    started = time.monotonic()
    assert dawdler.is_closed()
    assert time.monotonic() - started > 10
    assert not select.select([firmware.socket], [], [], 2)[0]
    assert firmware.attention() is None


def test_edk2_gets_the_portal_group_first_and_may_overrun_the_first_burst(connect):
    initiator = connect()
    first = initiator.login_step({**initiator.identity, "AuthMethod": "None"},
                                 SECURITY, OPERATIONAL)
    assert first.keys["TargetPortalGroupTag"] == "1"
    keys = initiator.login_step({"FirstBurstLength": 4096, "MaxBurstLength": 8192},
                                OPERATIONAL, FULL_FEATURE).keys
    assert int(keys["MaxRecvDataSegmentLength"]) >= int(keys["FirstBurstLength"])
    initiator.attention()
    data = random.Random(2).randbytes(64 * KiB)
    initiator.write(0, data, immediate_bytes=40 * KiB)
    assert [part.data_sn for part in initiator.parts if part.opcode == R2T] == [0, 1, 2]
    assert initiator.read(0, len(data)) == data


@pytest.mark.parametrize("iqn", [PLAIN, None])
def test_open_iscsi_skips_security_and_hears_only_keys_that_it_knows(connect, iqn):
    keys = connect(iqn).login(InitiatorAlias="host", **OPEN_ISCSI_KEYS).keys
    assert keys.keys() - {"TargetPortalGroupTag"} == OPEN_ISCSI_KEYS.keys()
    assert not {"Irrelevant", "Reject", "NotUnderstood"} & set(keys.values())


def test_open_iscsi_pings_are_answered_ahead_of_queued_reads(session):
    initiator = session(**OPEN_ISCSI_KEYS)
    for _ in range(128):
        initiator.start_read(0, MiB)
    initiator.send(NOP_OUT | IMMEDIATE, transfer_tag=NO_TAG)
    passed_bytes = 0
    while (pdu := initiator.receive()).opcode != NOP_IN:
        passed_bytes += pdu.length
    assert passed_bytes < 64 * MiB


def test_open_iscsi_hosts_share_an_isid_and_qemu_guests_share_a_name(connect):
    sessions = [connect(name=f"iqn.2026-01.test:{name}", isid=isid).login()
                for name, isid in [("a", 0x23d000001), ("b", 0x23d000001), ("b", 0x80aabbcc0000)]]
    assert len({initiator.welcome.tsih for initiator in sessions}) == 3
    for initiator in sessions:
        initiator.ping()


def test_long_target_list_for_open_iscsi_and_for_libiscsi(dejad, connect):
    names = [f"iqn.2026-01.test:{'n' * 100}{number}" for number in range(70)]
    own = dejad(config="".join(map(target, names)))
    initiator = connect(None, to=own).login()
    assert [value for _, value in initiator.text(SendTargets="All")[::2]] == names
    first, last = initiator.parts
    assert (first.flags, last.transfer_tag) == (CONTINUE, NO_TAG) and first.transfer_tag != NO_TAG
    assert run("iscsi-ls", f"iscsi://{own.portal}").stdout.count("Target:") == len(names)


@pytest.mark.parametrize("expected, flag, residual", [
    (1024, 0, 0), (1536, UNDERFLOW, 512), (512, OVERFLOW, 512), (0, OVERFLOW, 1024)])
@pytest.mark.parametrize("direction, cdb", [(READ, read_cdb), (WRITE, write_cdb)])
def test_esxi_gets_exact_residuals(session, direction, cdb, expected, flag, residual):
    initiator = session()
    response = initiator.finish(initiator.start(cdb(0, 1024), FINAL | direction, expected),
                                bytes(expected))
    assert (response.status, response.flags & 6, response.residual) == (GOOD, flag, residual)
    assert len(initiator.data_in) == (min(expected, 1024) if direction == READ else 0)


def test_names_compare_without_case(connect):
    connect(PLAIN.upper()).login().ping()
