"""Peers that hold on to memory or descriptors must not stop a good client."""

import contextlib
import os
import random
import time
from pathlib import Path

import pytest

from harness import SANITIZED, KiB, MiB, wait_for
from harness.initiator import IMMEDIATE, NO_TAG, NOP_IN, NOP_OUT, R2T
from iscsi_targets import PLAIN, target


@pytest.fixture
def own(dejad):
    return dejad("--cache", "16M", config=target(PLAIN))


def assert_peak_below(daemon, size_bytes):
    assert SANITIZED or daemon.proc("status")["VmHWM"] < size_bytes


def cpu_seconds(daemon):
    fields = Path(f"/proc/{daemon.pid}/stat").read_text().rsplit(")")[1].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def test_reader_that_pauses_loses_nothing(own, session):
    slow = session({"to": own}, MaxRecvDataSegmentLength=256 * KiB)
    data = random.Random(1).randbytes(MiB)
    slow.write(0, data)
    tags = {slow.start_read(0, MiB) for _ in range(128)}
    assert session({"to": own}).read(0, MiB) == data
    assert own.stats()["total"]["read_requests"] < 64
    while tags:
        pdu = slow.receive()
        assert pdu.data == data[pdu.offset:pdu.offset + pdu.length]
        if pdu.has_status:
            tags.remove(pdu.tag)


def test_pings_that_are_not_read_meet_back_pressure(own, session):
    flooder = session({"to": own})
    ping = flooder.encode_request(NOP_OUT | IMMEDIATE, data=bytes(8192), transfer_tag=NO_TAG)
    flooder.socket.settimeout(0.5)
    with pytest.raises(TimeoutError):
        for _ in range(256 * MiB // len(ping)):
            flooder.socket.sendall(ping)
    session({"to": own}).ping()
    assert_peak_below(own, 48 * MiB)
    flooder.socket.settimeout(30)
    flooder.receive(NOP_IN)


@pytest.mark.slow
@pytest.mark.parametrize("hog", ["writes", "reads"])
def test_stalled_peers_make_way(own, session, hog):
    good = session({"to": own}, MaxRecvDataSegmentLength=256 * KiB)
    for _ in range(3 if hog == "writes" else 7):
        peer = session({"to": own}, MaxBurstLength=2**24 - 1)
        if hog == "writes":
            peer.start_write(0, 8 * MiB)
            r2t = peer.receive(R2T)
            peer.socket.sendall(peer.encode(5, 0, bytes(256 * KiB), tag=r2t.tag,
                                            transfer_tag=r2t.transfer_tag)[:-1])
        else:
            for _ in range(128):
                peer.start_read(0, 8 * MiB)
    data = random.Random(2).randbytes(16 * MiB)
    good.write(0, data[:4096])
    assert "it has stalled" not in own.log
    good.write(0, data)
    assert good.read(0, len(data)) == data
    assert "it has stalled" in own.log
    assert_peak_below(own, (16 + 160) * MiB)


@pytest.mark.slow
def test_running_out_of_descriptors_neither_spins_nor_kills(dejad, connect, session):
    tight = dejad(config=target(PLAIN), wrapper=["prlimit", "--nofile=48:48"])
    established = session({"to": tight})
    for _ in range(50):
        connect(to=tight)
    wait_for(lambda: "cannot accept" in tight.log, "the log line")
    started, used = time.monotonic(), cpu_seconds(tight)
    established.ping()
    session({"to": tight}).ping()
    assert cpu_seconds(tight) - used < (time.monotonic() - started) / 2 + 0.1


def test_malformed_pdus_end_at_most_their_connection(own, connect, session):
    good, rng = session({"to": own}), random.Random(3)
    for _ in range(200):
        peer = connect(to=own).login()
        with contextlib.suppress(ConnectionError):
            for _ in range(10):
                peer.send(rng.choice([0, 1, 4, 5, 0x10]), rng.randrange(256),
                          rng.randbytes(rng.randrange(99)), transfer_tag=rng.getrandbits(32),
                          cdb=rng.randbytes(16))
            peer.socket.sendall(rng.randbytes(999))
        peer.close()
    good.ping()


@pytest.mark.slow
def test_idle_sessions_cost_no_wakeups_and_little_memory(own, session):
    session({"to": own}).write(0, bytes(256 * KiB), 64 * KiB)
    before = own.proc("status")["VmRSS"]
    sessions = [session({"to": own}) for _ in range(400)]
    assert SANITIZED or own.proc("status")["VmRSS"] - before < 400 * 16 * KiB

    def sleeps_through_a_tick():
        switches = own.proc("status")["voluntary_ctxt_switches"]
        time.sleep(1.5)
        return own.proc("status")["voluntary_ctxt_switches"] == switches

    wait_for(sleeps_through_a_tick, "the timers to stop")
    sessions[0].ping()


def test_stop_does_not_wait_for_stalled_peers(own, connect, session):
    connect(to=own)
    writer, reader = session({"to": own}), session({"to": own})
    writer.start_write(0, MiB)
    writer.receive(R2T)
    for _ in range(64):
        reader.start_read(0, MiB)
    reader.receive()
    own.stop(timeout=20)
    assert writer.is_closed()
