"""SendTargets, portals and other text requests."""

import re
import socket

import pytest

from harness.initiator import (CONTINUE, FINAL, NO_TAG, REJECT, TEST_UNIT_READY, TEXT,
                               TEXT_RESPONSE)
from harness.namespace import Namespace
from iscsi_targets import (BOTH, CHAP, CHAP_KEYS, FRIEND, LISTED, MUTUAL, PLAIN, SECRET, USER,
                           target)


def values(pairs, wanted="TargetName"):
    return [value for key, value in pairs if key == wanted]


@pytest.mark.parametrize("options, extra", [
    ({}, []), ({"name": FRIEND}, [LISTED, BOTH]), ({"source": "127.0.9.1"}, [LISTED])])
def test_only_targets_that_admit_the_asker_are_listed(connect, options, extra):
    pairs = connect(None, **options).login().text(SendTargets="All")
    assert values(pairs) == [PLAIN, CHAP, MUTUAL, *extra]


def test_one_target_by_name(connect, daemon):
    initiator = connect(None).login()
    assert initiator.text(SendTargets=PLAIN.upper()) == [
        ("TargetName", PLAIN), ("TargetAddress", f"{daemon.portal},1")]
    assert initiator.text(SendTargets=LISTED) == []


@pytest.mark.parametrize("wanted, listed", [("", [PLAIN]), ("All", [PLAIN]), (CHAP, [])])
def test_normal_session_learns_only_of_its_own_target(session, wanted, listed):
    assert values(session().text(SendTargets=wanted)) == listed


def test_discovery_session_takes_no_commands(connect):
    initiator = connect(None).login()
    initiator.start(TEST_UNIT_READY)
    assert initiator.receive(REJECT).response == 4


def test_request_may_be_continued(connect):
    initiator = connect(None).login()
    tag = initiator.send(TEXT, CONTINUE, b"SendTar", transfer_tag=NO_TAG)
    part = initiator.receive(TEXT_RESPONSE)
    assert (part.flags, part.data) == (0, b"") and part.transfer_tag != NO_TAG
    initiator.send(TEXT, FINAL, f"gets={PLAIN}\0".encode(), tag=tag, transfer_tag=part.transfer_tag)
    assert initiator.receive(TEXT_RESPONSE).keys["TargetName"] == PLAIN


@pytest.mark.parametrize("data, transfer_tag", [(b"SendTargets", NO_TAG), (b"", 12345)])
def test_bad_request_is_rejected_alone(connect, data, transfer_tag):
    initiator = connect(None).login()
    initiator.send(TEXT, FINAL, data, transfer_tag=transfer_tag)
    initiator.receive(REJECT)
    assert values(initiator.text(SendTargets=PLAIN)) == [PLAIN]


def test_only_the_segment_length_changes_after_login(session):
    initiator = session()
    assert initiator.text(MaxRecvDataSegmentLength=1024, HeaderDigest="CRC32C", Other=1) == [
        ("HeaderDigest", "Reject"), ("Other", "NotUnderstood")]
    initiator.read(0, 4096)
    assert [part.length for part in initiator.parts] == [1024] * 4


def test_discovery_can_require_chap(dejad, connect):
    own = dejad(config=f"[discovery]\n{CHAP_KEYS}\n{target(PLAIN)}")
    assert connect(None, to=own).try_login().login_status == 0x201
    initiator = connect(None, to=own)
    initiator.chap(USER, SECRET)
    assert values(initiator.login().text(SendTargets="All")) == [PLAIN]


@pytest.mark.parametrize("reached, others", [("192.0.2.1", []), ("127.0.0.7", ["127.0.0.1:3262"])])
def test_portals_are_those_that_the_asker_can_reach(dejad, reached, others):
    listeners = ["0.0.0.0:@PORT@", "0.0.0.0:3261", "[::]:@PORT@", "127.0.0.1:3262"]
    with Namespace() as namespace:
        namespace.run("ip", "address", "add", "192.0.2.1/32", "dev", "lo")
        own = dejad(config="[server]\n" + "".join(f"listen = {each}\n" for each in listeners)
                    + target(PLAIN), wrapper=namespace.wrapper)
        listing = namespace.run("iscsi-ls", f"iscsi://{reached}:{own.port}").stdout
    assert sorted(re.findall(r"Portal:(\S+),1", listing)) == sorted(
        [f"{reached}:{own.port}", f"{reached}:3261", *others])


def test_ipv6_beside_ipv4(dejad, connect):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    own = dejad(config="[server]\nlisten = 127.0.0.1:@PORT@\nlisten = [::1]:@PORT@\n"
                       + target(PLAIN, "allow = ::1/128"))
    pairs = connect(None, to=own, host="::1").login().text(SendTargets="All")
    assert values(pairs, "TargetAddress") == [f"[::1]:{own.port},1", f"{own.portal},1"]
    connect(to=own, host="::1").login().ping()
    assert connect(to=own).try_login().login_status == 0x202
