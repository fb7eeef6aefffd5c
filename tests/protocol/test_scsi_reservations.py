"""Persistent reservations as clusters use them, and RESERVE beside them."""

import struct

import pytest
from scsi_host import CONFLICT, GOOD, INVALID_CDB, INVALID_PARAMETER, READ, WRITE, cdb16

REGISTER, RESERVE, RELEASE, CLEAR, PREEMPT, PREEMPT_AND_ABORT, REGISTER_ANYWAY, MOVE = range(8)
WRITE_EXCLUSIVE, EXCLUSIVE, WRITE_REGISTRANTS, REGISTRANTS, WRITE_ALL, ALL = 1, 3, 5, 6, 7, 8
APTPL = 1
RESERVATIONS_PREEMPTED, RESERVATIONS_RELEASED, REGISTRATIONS_PREEMPTED = range(0x062a03, 0x062a06)
RESERVE_6, RELEASE_6 = [0x16, 0, 0, 0, 0, 0], [0x17, 0, 0, 0, 0, 0]


def reserve_in(action):
    return struct.pack(">BB5xHx", 0x5e, action, 4096)


def keys(lun):
    return [key for key, in struct.iter_unpack(">Q", lun.get(reserve_in(0))[8:])]


def generation(lun):
    return int.from_bytes(lun.get(reserve_in(0))[:4], "big")


def reservation(lun):
    """(key, type), or None."""
    data = lun.get(reserve_in(1))[8:]
    return struct.unpack(">Q5xB2x", data) if data else None


def rights(lun):
    outcomes = lun.do(cdb16(READ, 0, 1), room=512), lun.do(cdb16(WRITE, 0, 1), bytes(512))
    assert set(outcomes) <= {GOOD, CONFLICT}
    return "".join(letter for letter, outcome in zip("rw", outcomes) if outcome == GOOD)


@pytest.fixture
def daemon(dejad, disk):
    return dejad(disk())


@pytest.fixture
def cluster(daemon, host):
    """Three hosts with one ISID, registered with the keys 1, 2 and 3."""
    hosts = [host(daemon.url(), name) for name in "abc"]
    for key, lun in enumerate(hosts, 1):
        assert lun.reserve_out(REGISTER, 0, key) == GOOD
    return hosts


@pytest.mark.parametrize("action", [PREEMPT, PREEMPT_AND_ABORT])
def test_a_windows_cluster_fences_the_holder(daemon, host, cluster, action):
    a, b, c = cluster
    assert a.reserve_out(RESERVE, 1, kind=WRITE_REGISTRANTS) == GOOD
    assert b.reserve_out(RESERVE, 2, kind=WRITE_REGISTRANTS) == CONFLICT
    assert b.reserve_out(action, 2, 9, WRITE_REGISTRANTS) == CONFLICT
    assert b.reserve_out(action, 2, 0, WRITE_REGISTRANTS) == INVALID_PARAMETER
    assert b.reserve_out(action, 2, 1, kind=2) == INVALID_CDB
    assert generation(b) == 3

    assert b.reserve_out(action, 2, 1, WRITE_REGISTRANTS) == GOOD
    assert [lun.attentions() for lun in cluster] == [[REGISTRATIONS_PREEMPTED], [], []]
    assert (keys(c), reservation(c), generation(c)) == ([2, 3], (2, WRITE_REGISTRANTS), 4)
    assert [rights(lun) for lun in cluster] == ["r", "rw", "rw"]
    assert a.reserve_out(action, 1, 2, WRITE_REGISTRANTS) == CONFLICT

    # Neither a reset nor a new session lets it back in, and another ISID is another port.
    a.reset_lun()
    assert rights(host(daemon.url(), "a")) == rights(host(daemon.url(), "b", isid=2)) == "r"
    assert rights(host(daemon.url(), "B")) == "rw"


def test_preempting_with_a_new_type_tells_the_rest(cluster):
    a, b, c = cluster
    assert a.reserve_out(RESERVE, 1, kind=WRITE_EXCLUSIVE) == GOOD
    assert b.reserve_out(PREEMPT, 2, 1, EXCLUSIVE) == GOOD
    assert c.attentions() == [RESERVATIONS_RELEASED]
    assert (rights(b), rights(c)) == ("rw", "")


def test_all_registrants_hold_until_the_last_leaves(cluster):
    a, b, c = cluster
    assert a.reserve_out(RESERVE, 1, kind=ALL) == GOOD
    assert a.reserve_out(REGISTER, 1, 0) == GOOD
    assert (reservation(a), rights(a), rights(b)) == ((0, ALL), "", "rw")
    assert b.reserve_out(PREEMPT, 2, 0, WRITE_ALL) == GOOD
    assert (c.attentions(), keys(a)) == ([REGISTRATIONS_PREEMPTED], [2])
    assert b.reserve_out(REGISTER_ANYWAY, 77, 0) == GOOD
    assert reservation(a) is None


@pytest.mark.parametrize("kind, news", [(EXCLUSIVE, []), (REGISTRANTS, [RESERVATIONS_RELEASED])])
def test_release_and_clear(cluster, kind, news):
    a, b, c = cluster
    assert a.reserve_out(RESERVE, 1, kind=kind) == GOOD
    assert b.reserve_out(RELEASE, 2, kind=kind) == GOOD
    assert a.reserve_out(RELEASE, 1, kind=WRITE_EXCLUSIVE) == 0x052604
    assert reservation(a) == (1, kind)
    assert a.reserve_out(RELEASE, 1, kind=kind) == GOOD
    assert [lun.attentions() for lun in cluster] == [[], news, news]
    assert c.reserve_out(CLEAR, 3) == GOOD
    assert [lun.attentions() for lun in cluster] == [[RESERVATIONS_PREEMPTED]] * 2 + [[]]
    assert keys(a) == []


def test_register_and_move(daemon, host):
    a, b = host(daemon.url(), "a"), host(daemon.url(), "b")
    assert a.reserve_out(REGISTER, 0, 1) == GOOD
    own_id = a.get(reserve_in(3))[32:]
    assert own_id[4:].rstrip(b"\0") == a.name.encode() + b",i,0x800000010000"

    def move(port_id):
        data = struct.pack(">QQxBHI", 1, 2, 0x02, 1, len(port_id)) + port_id
        return a.do(struct.pack(">BB3xIx", 0x5f, MOVE, len(data)), data)

    other_id = own_id.replace(b":a,", b":B,")
    assert move(other_id) == CONFLICT
    assert a.reserve_out(RESERVE, 1, kind=EXCLUSIVE) == GOOD
    assert move(own_id) == move(other_id.replace(b"0x8", b"0xg")) == INVALID_PARAMETER
    assert move(other_id) == GOOD
    assert (keys(a), reservation(a), rights(a), rights(b)) == ([2], (2, EXCLUSIVE), "", "rw")
    assert b.get(reserve_in(3))[20:22] == bytes([1, EXCLUSIVE])


def test_aptpl_outlasts_a_kill_until_it_is_turned_off(daemon, host, cluster):
    a, b, _ = cluster
    assert b.reserve_out(REGISTER, 2, 22, flags=APTPL) == GOOD
    assert a.reserve_out(RESERVE, 1, kind=REGISTRANTS) == GOOD
    assert a.reserve_out(PREEMPT, 1, 3) == GOOD
    daemon.kill()
    daemon.start()

    a, b, c = (host(daemon.url(), name) for name in "abc")
    assert (keys(c), reservation(c), generation(c)) == ([1, 22], (1, REGISTRANTS), 0)
    assert [rights(lun) for lun in (a, b, c)] == ["rw", "rw", ""]
    assert a.get(reserve_in(2))[3] & APTPL
    assert a.reserve_out(REGISTER, 1, 1) == GOOD
    daemon.kill()
    daemon.start()

    c = host(daemon.url(), "c")
    assert (keys(c), rights(c)) == ([], "rw")


def test_the_two_kinds_of_reservation_exclude_each_other(daemon, host):
    a, b = host(daemon.url(), "a"), host(daemon.url(), "b")
    assert a.do([0x56] + [0] * 9) == GOOD
    assert b.do(RELEASE_6) == GOOD
    assert (rights(a), rights(b), b.do(bytes(6))) == ("rw", "", CONFLICT)
    assert a.reserve_out(REGISTER, 0, 1) == b.do(reserve_in(0), room=8) == CONFLICT
    assert a.do([0x57] + [0] * 9) == a.reserve_out(REGISTER, 0, 1) == GOOD

    assert a.do(RESERVE_6) == b.do(RESERVE_6) == CONFLICT
    assert a.reserve_out(RESERVE, 1, kind=WRITE_EXCLUSIVE) == GOOD
    assert a.do(RESERVE_6) == a.do(RELEASE_6) == GOOD
    assert (reservation(b), rights(b)) == ((1, WRITE_EXCLUSIVE), "r")
