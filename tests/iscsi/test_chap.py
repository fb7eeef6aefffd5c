"""CHAP, and the ways round it that must not exist."""

import base64

import pytest

from harness import run
from harness.initiator import (CHAP_HASHES, FULL_FEATURE, OPERATIONAL, SECURITY, TRANSIT,
                               chap_response)
from iscsi_targets import (CHAP, CONFIG, MUTUAL, PLAIN, SECRET, TARGET_SECRET, TARGET_USER, USER)

FAILED = 0x201
CHALLENGE = bytes(range(40))


@pytest.mark.parametrize("algorithm", CHAP_HASHES)
def test_mutual_chap(connect, algorithm):
    initiator = connect(MUTUAL)
    response = initiator.chap(USER, SECRET, algorithm, CHAP_I=200, CHAP_C=f"0x{CHALLENGE.hex()}")
    proof = chap_response(algorithm, 200, TARGET_SECRET, CHALLENGE)
    assert response.keys == {"CHAP_N": TARGET_USER, "CHAP_R": f"0x{proof.hex()}"}
    assert response.flags == TRANSIT | OPERATIONAL
    initiator.login().ping()


def test_values_may_be_base64(connect):
    initiator = connect(MUTUAL)
    algorithm, identifier, challenge = initiator.get_challenge(7)
    proof = chap_response(algorithm, identifier, SECRET, challenge)
    response = initiator.login_step({
        "CHAP_N": USER, "CHAP_R": f"0b{base64.b64encode(proof).decode()}",
        "CHAP_I": "0x10", "CHAP_C": f"0B{base64.b64encode(CHALLENGE).decode()}",
    }, SECURITY, OPERATIONAL)
    assert response.keys["CHAP_R"] == f"0x{chap_response(7, 16, TARGET_SECRET, CHALLENGE).hex()}"


def test_first_known_algorithm_is_taken(connect):
    assert connect(CHAP).get_challenge("99,x,8,5")[0] == 8


@pytest.mark.parametrize("algorithm", CHAP_HASHES)
@pytest.mark.parametrize("user, secret", [(USER, SECRET + "x"), (USER + "x", SECRET), ("", "")])
def test_wrong_credentials(connect, algorithm, user, secret):
    initiator = connect(MUTUAL)
    response = initiator.chap(user, secret, algorithm, CHAP_I=1, CHAP_C=f"0x{CHALLENGE.hex()}")
    assert (response.login_status, response.data) == (FAILED, b"")
    assert initiator.is_closed()


@pytest.mark.parametrize("spoil", [lambda proof: proof[:-1], lambda proof: proof + b"\0",
                                   lambda proof: b""])
def test_response_must_have_the_right_length(connect, spoil):
    initiator = connect(CHAP)
    algorithm, identifier, challenge = initiator.get_challenge()
    proof = spoil(chap_response(algorithm, identifier, SECRET, challenge))
    assert initiator.login_step({"CHAP_N": USER, "CHAP_R": f"0x{proof.hex()}"},
                                SECURITY, OPERATIONAL).login_status == FAILED


def test_challenges_are_fresh(connect):
    challenges = {connect(CHAP).get_challenge()[2] for _ in range(20)}
    assert len(challenges) == 20 and min(map(len, challenges)) >= 16


def test_reflected_challenge_is_refused(connect):
    initiator = connect(MUTUAL)
    algorithm, identifier, challenge = initiator.get_challenge()
    response = initiator.login_step({
        "CHAP_N": USER, "CHAP_R": f"0x{chap_response(5, identifier, SECRET, challenge).hex()}",
        "CHAP_I": identifier, "CHAP_C": f"0b{base64.b64encode(challenge).decode()}",
    }, SECURITY, OPERATIONAL)
    assert (algorithm, response.login_status, response.data) == (5, FAILED, b"")


@pytest.mark.parametrize("target, keys", [
    (CHAP, {"CHAP_I": 1, "CHAP_C": "0x1234"}), (MUTUAL, {"CHAP_I": 1}),
    (MUTUAL, {"CHAP_C": "0x1234"}), (MUTUAL, {"CHAP_I": 256, "CHAP_C": "0x1234"}),
    (MUTUAL, {"CHAP_I": 1, "CHAP_C": "0x" + "ab" * 1025}),
])
def test_challenge_that_cannot_be_answered(connect, target, keys):
    assert connect(target).chap(USER, SECRET, **keys).login_status == FAILED


@pytest.mark.parametrize("keys, stage, next_stage", [
    ({}, OPERATIONAL, FULL_FEATURE), ({"AuthMethod": "CHAP"}, OPERATIONAL, FULL_FEATURE),
    ({}, OPERATIONAL, None), ({}, SECURITY, FULL_FEATURE), ({}, SECURITY, OPERATIONAL),
    ({"AuthMethod": "None"}, SECURITY, OPERATIONAL),
])
def test_security_stage_cannot_be_skipped(connect, keys, stage, next_stage):
    initiator = connect(CHAP)
    response = initiator.login_step({**initiator.identity, **keys}, stage, next_stage)
    assert response.login_status == FAILED
    assert initiator.is_closed()


@pytest.mark.parametrize("challenged", [False, True])
@pytest.mark.parametrize("keys, stage", [
    ({}, SECURITY), ({}, OPERATIONAL), ({"AuthMethod": "None"}, SECURITY),
    ({"CHAP_A": 4}, SECURITY), ({"SessionType": "Discovery"}, SECURITY),
    ({"CHAP_N": USER, "CHAP_R": f"0x{chap_response(5, 0, SECRET, b'').hex()}"}, SECURITY),
])
def test_security_stage_cannot_be_left_half_way(connect, challenged, keys, stage):
    initiator = connect(CHAP)
    initiator.login_step({**initiator.identity, "AuthMethod": "CHAP"}, SECURITY, FULL_FEATURE)
    if challenged:
        assert initiator.login_step({"CHAP_A": 5}, SECURITY, FULL_FEATURE).flags == 0
    assert initiator.login_step(keys, stage, FULL_FEATURE).login_status >> 8 == 2
    assert initiator.is_closed()


@pytest.mark.parametrize("first", [PLAIN, None])
def test_target_cannot_be_changed_after_the_security_stage(connect, first):
    initiator = connect(first)
    initiator.login_step({**initiator.identity, "AuthMethod": "None"}, SECURITY, OPERATIONAL)
    assert initiator.login_step({"SessionType": "Normal", "TargetName": CHAP},
                                OPERATIONAL, FULL_FEATURE).login_status == 0x200


def test_libiscsi_with_mutual_chap(daemon):
    url = (f"iscsi://{USER}%{SECRET}@{daemon.portal}/{MUTUAL}/0"
           f"?target_user={TARGET_USER}&target_password=")
    assert "DIRECT_ACCESS" in run("iscsi-inq", url + TARGET_SECRET).stdout
    assert run("iscsi-inq", url + "another-secret", status=None).returncode


def test_refusals_are_logged_with_their_cause_but_not_without_end(dejad, connect):
    own = dejad(config=CONFIG)
    connect(CHAP, to=own, name="iqn.2026-01.test:a\n\x1b[2Jforged").chap(USER, "wrong")
    for _ in range(40):
        connect(CHAP, to=own).try_login()
    own.stop()
    refusals = [line for line in own.log.splitlines() if "refused" in line]
    assert all(part in refusals[0] for part in ("forged", "127.0.0.1", CHAP, "wrong CHAP secret"))
    assert "CHAP is required" in refusals[1]
    assert len(refusals) < 30
    assert SECRET not in own.log and "\x1b" not in own.log
