"""Login: stages, key negotiation, refusals and reinstatement."""

import pytest

from harness.initiator import (CONTINUE, FULL_FEATURE, IMMEDIATE, LOGIN, LOGIN_RESPONSE, NAME,
                               OPERATIONAL, SECURITY, TEST_UNIT_READY, TRANSIT, key_text, pairs_of)
from iscsi_targets import BOTH, FRIEND, LISTED, PLAIN, SECRET, USER


@pytest.mark.parametrize("key, offer, answer", [
    ("HeaderDigest", "None,CRC32C", "None"), ("HeaderDigest", "MD5,CRC32C,None", "CRC32C"),
    ("DataDigest", "MD5", "Reject"), ("MaxConnections", 8, "1"),
    ("InitialR2T", "No", "No"), ("InitialR2T", "Yes", "Yes"), ("InitialR2T", "Maybe", "Reject"),
    ("ImmediateData", "No", "No"), ("ImmediateData", "Yes", "Yes"),
    ("MaxBurstLength", "0x1000", "4096"), ("MaxBurstLength", 2**24 - 1, "16776192"),
    ("MaxBurstLength", 511, "Reject"), ("MaxBurstLength", 2**32 + 4096, "Reject"),
    ("FirstBurstLength", 2**20, "131072"), ("FirstBurstLength", 512, "512"),
    ("DefaultTime2Wait", 7, "7"), ("DefaultTime2Retain", 20, "0"), ("MaxOutstandingR2T", 16, "1"),
    ("DataPDUInOrder", "No", "Yes"), ("DataSequenceInOrder", "No", "Yes"),
    ("ErrorRecoveryLevel", 2, "0"), ("IFMarker", "Yes", "No"), ("OFMarkInt", "1~9", "Reject"),
    ("TaskReporting", "FastAbort,RFC3720", "RFC3720"), ("iSCSIProtocolLevel", 2, "1"),
    ("X-test.key", "1", "NotUnderstood"),
])
def test_key_is_negotiated(connect, key, offer, answer):
    initiator = connect().login(**{key: offer})
    assert initiator.keys == {key: answer, "TargetPortalGroupTag": "1",
                              "MaxRecvDataSegmentLength": "262144"}
    initiator.ping()


def test_first_burst_is_within_a_burst_that_is_offered_after_it(connect):
    keys = connect().login(FirstBurstLength=65536, MaxBurstLength=4096).keys
    assert (keys["FirstBurstLength"], keys["MaxBurstLength"]) == ("4096", "4096")


def test_only_the_last_response_has_a_session_handle(connect):
    initiator = connect(cmd_sn=77)
    first = initiator.login_step({**initiator.identity, "AuthMethod": "CHAP,None"},
                                 SECURITY, OPERATIONAL)
    assert (first.flags, first.tsih, first.keys["AuthMethod"]) == (TRANSIT | 1, 0, "None")
    second = initiator.login_step({"MaxConnections": 1}, OPERATIONAL)
    assert (second.flags, second.tsih) == (OPERATIONAL << 2, 0)
    last = initiator.login_step({}, OPERATIONAL, FULL_FEATURE)
    assert last.tsih and last.isid == initiator.isid
    assert (last.exp_cmd_sn, last.max_cmd_sn) == (77, 77 + 127)


def test_operational_stage_may_be_skipped(connect):
    initiator = connect()
    response = initiator.login_step({**initiator.identity, "AuthMethod": "None"},
                                    SECURITY, FULL_FEATURE)
    assert (response.login_status, response.flags) == (0, TRANSIT | FULL_FEATURE)
    initiator.ping()


def test_text_may_be_split_anywhere(connect):
    initiator = connect()
    text = key_text({**initiator.identity, "MaxBurstLength": 4096})
    for at in range(len(text) - 1):
        part = initiator.login_step(text[at:at + 1], OPERATIONAL, flags=CONTINUE)
        assert (part.login_status, part.flags, part.data) == (0, OPERATIONAL << 2, b"")
    last = initiator.login_step(text[-1:], OPERATIONAL, FULL_FEATURE)
    assert last.keys["MaxBurstLength"] == "4096"


def test_long_reply_is_continued(connect):
    initiator = connect()
    unknown = {f"X-{number}": 1 for number in range(600)}
    first = initiator.try_login(**unknown)
    assert (first.flags, first.length) == (CONTINUE | OPERATIONAL << 2, 8192)
    last = initiator.login_step(b"", OPERATIONAL, FULL_FEATURE)
    assert last.flags & TRANSIT
    assert unknown.keys() < dict(pairs_of(first.data + last.data)).keys()


IDENTITY = key_text({"InitiatorName": NAME, "TargetName": PLAIN})


@pytest.mark.parametrize("text, fields, status", [
    (key_text({"TargetName": PLAIN}), {}, 0x207),
    (key_text({"InitiatorName": NAME}), {}, 0x207),
    (key_text({"InitiatorName": NAME, "TargetName": PLAIN + "x"}), {}, 0x203),
    (key_text({"InitiatorName": NAME, "TargetName": "x" * 999}), {}, 0x203),
    (key_text({"InitiatorName": "x" * 224, "TargetName": PLAIN}), {}, 0x200),
    (IDENTITY + b"SessionType=Other\0", {}, 0x209),
    (IDENTITY + b"no equals sign\0", {}, 0x200),
    (IDENTITY + b"MaxConnections=1", {}, 0x200),
    (IDENTITY + b"MaxConnections=1\0" * 2, {}, 0x200),
    (IDENTITY + b"MaxRecvDataSegmentLength=0\0", {}, 0x200),
    (IDENTITY + b"AuthMethod=SRP\0", {}, 0x201),
    (IDENTITY, {"version_min": 1}, 0x205),
    (IDENTITY, {"tsih": 0xfff0}, 0x20a),
    (IDENTITY, {"flags": CONTINUE}, 0x200),
    (b"", {"length": 2**24 - 1}, 0x200),
], ids=lambda value: hex(value) if isinstance(value, int) else "")
def test_refusal_has_its_status_and_ends_the_connection(connect, text, fields, status):
    initiator = connect()
    assert initiator.login_step(text, OPERATIONAL, FULL_FEATURE, **fields).login_status == status
    assert initiator.is_closed()


@pytest.mark.parametrize("stage, next_stage", [(1, 0), (1, 1), (0, 2), (2, 3), (3, 3), (3, None)])
def test_impossible_stages_are_refused(connect, stage, next_stage):
    assert connect().login_step(IDENTITY, stage, next_stage).login_status == 0x200


def test_endless_text_is_refused_at_the_limit(connect):
    initiator = connect()
    statuses = [initiator.login_step(b"x" * 8192, OPERATIONAL, flags=CONTINUE).login_status
                for _ in range(5)]
    assert statuses == [0, 0, 0, 0, 0x200]


def test_commands_need_a_complete_login(connect):
    early, halfway = connect(), connect()
    early.start(TEST_UNIT_READY)
    assert early.is_closed()
    halfway.login_step(IDENTITY, OPERATIONAL)
    halfway.start(TEST_UNIT_READY)
    assert halfway.receive(LOGIN_RESPONSE).login_status == 0x20b


def test_second_login_ends_the_connection(session):
    initiator = session()
    initiator.send(LOGIN | IMMEDIATE, 0x87, IDENTITY)
    assert initiator.is_closed()


@pytest.mark.parametrize("options, status", [
    ({}, 0x202), ({"name": FRIEND.upper()}, 0), ({"name": FRIEND + "s"}, 0x202),
    ({"source": "127.0.9.200"}, 0), ({"source": "127.0.8.255"}, 0x202),
])
def test_allow_list(connect, options, status):
    assert connect(LISTED, **options).try_login().login_status == status


def test_allow_list_and_chap_must_both_pass(connect):
    stranger = connect(BOTH)
    assert stranger.login_step({**stranger.identity, "AuthMethod": "CHAP"},
                               SECURITY).login_status == 0x202
    assert connect(BOTH, name=FRIEND).try_login().login_status == 0x201
    assert connect(BOTH, name=FRIEND).chap(USER, SECRET).login_status == 0


def test_same_name_and_isid_replace_a_session(session):
    old = session()
    old.write(0, b"a" * 512)
    old.start_write(0, 512)
    r2t = old.receive()
    new = session({"isid": old.isid, "name": NAME.upper()})
    old.answer_r2t(r2t, b"b" * 512)
    assert old.is_closed()
    assert new.read(0, 512) == b"a" * 512


def test_failed_login_replaces_no_session(connect):
    old = connect(BOTH, name=FRIEND)
    old.chap(USER, SECRET)
    old.login()
    assert connect(BOTH, name=FRIEND, isid=old.isid).chap(USER, "wrong").login_status == 0x201
    old.ping()


def test_session_has_one_connection(connect):
    first = connect().login()

    def join(cid):
        return connect(isid=first.isid).login_step(IDENTITY, OPERATIONAL, FULL_FEATURE,
                                                   tsih=first.welcome.tsih, cid=cid)

    assert join(cid=1).login_status == 0x206
    first.ping()
    assert join(cid=0).login_status == 0
    assert first.is_closed()
