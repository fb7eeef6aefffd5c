"""Stores that fail, stall or shrink under a running daemon. LUN 0 is faulty, and LUN 1 sound."""

import contextlib
import os
import random
import signal
import struct
import subprocess

import pytest

from harness import BUILD, KiB, MiB, wait_for
from harness.initiator import FINAL, GOOD, R2T, SIMPLE, WRITE
from harness.libiscsi import Lun
from live_setup import (READ_ERROR, WRITE_ERROR, attentions, lun, reload, section, sense_of,
                        session, status_of)

DATA = random.Random(1).randbytes(64 * KiB)
SOUND = section("target t") + lun("sound", number=1)
REMEMBER = section("cache", remember="on")


class Faulty:
    def __init__(self, folder, wrapper):
        self.folder, self.wrapper, self.path = folder, wrapper, folder / "a.img"

    @contextlib.contextmanager
    def fault(self, name):
        (self.folder / name).touch()
        try:
            yield
        finally:
            (self.folder / name).unlink()

    def holds(self, data):
        return self.path.read_bytes().startswith(data)


@pytest.fixture
def faulty(tmp_path, namespace, disk):
    program = BUILD / "tests/live/faulty_fs"
    if not (program.exists() and os.access("/dev/fuse", os.W_OK)):
        pytest.skip("needs libfuse3 and /dev/fuse")
    for name in ("under", "mount"):
        (tmp_path / name).mkdir()
    disk("under/a.img", 4 * MiB, seed=2)
    command = [*namespace.mounts_wrapper, program, tmp_path / "under", tmp_path / "mount"]
    with subprocess.Popen(map(str, command), stdout=subprocess.PIPE) as server:
        try:
            assert server.stdout.readline() == b"mounted\n"
            yield Faulty(tmp_path / "under", namespace.mounts_wrapper)
        finally:
            server.kill()


@pytest.fixture
def serve(faulty, dejad):
    return lambda write: dejad(config=SOUND + lun("a", path="mount/a.img", write=write),
                               wrapper=faulty.wrapper)


def assert_only_lun_0_fails(daemon, cause):
    with Lun(daemon.url(1)) as sound:
        sound.write(0, data := os.urandom(4096), fua=True)
        assert sound.read(0, 4096) == data
    assert {each["number"]: each["fault"]
            for each in status_of(daemon)["targets"][0]["luns"]} == {0: cause, 1: None}


def zero_cdb(lba):
    """WRITE SAME(16) of one block, with no data."""
    return struct.pack(">BBQI2x", 0x93, 1, lba, 8)


def failures(daemon):
    return [line.split("a.img: ")[1] for line in daemon.log.splitlines() if " failed" in line]


@pytest.mark.parametrize("call, sense, line", [
    ("read", READ_ERROR, "read at byte 0"),
    ("write", WRITE_ERROR, "write at byte 0"),
    ("flush", WRITE_ERROR, "flush"),
])
def test_eio_under_write_through(faulty, serve, call, sense, line):
    def attempt():
        if call == "read":
            assert faulty.holds(disk.read(0, 4096))
        else:
            disk.write(0, DATA)
            disk.flush()
            assert faulty.holds(DATA)

    daemon = serve("through")
    with Lun(daemon.url()) as disk:
        with faulty.fault(f"fail-{call}"):
            assert [sense_of(attempt) for _ in range(3)] == [sense] * 3
            assert_only_lun_0_fails(daemon, "Input/output error")
        attempt()
    assert failures(daemon) == [f"{line} failed: Input/output error"]
    assert daemon.log.count("succeeded again") == 1


@pytest.mark.parametrize("call", ["write", "flush"])
def test_dirty_data_outlasts_eio(faulty, serve, call):
    daemon = serve("back")
    with Lun(daemon.url()) as disk:
        with faulty.fault(f"fail-{call}"):
            disk.write(0, DATA)
            assert [sense_of(disk.flush) for _ in range(3)] == [WRITE_ERROR] * 3
            # A disk that fails a flush may have lost what it was given.
            with open(faulty.path, "r+b") as file:
                file.write(bytes(len(DATA)))
            assert disk.read(0, len(DATA)) == DATA
            assert_only_lun_0_fails(daemon, "Input/output error")
            assert "cannot remove LUN a" in reload(daemon, SOUND, status=1)
        disk.flush()
    assert faulty.holds(DATA) and len(failures(daemon)) == 1


def test_a_failed_integrity_check_is_no_miscompare(faulty, dejad):
    daemon = dejad(config=REMEMBER + SOUND + lun("a", path="mount/a.img"), wrapper=faulty.wrapper)
    compare_and_write = struct.pack(">BxQ3xB2x", 0x89, 4096, 1)
    with Lun(daemon.url()) as disk, session(daemon) as host:
        halves = disk.read(4096 * 512, 512) + DATA[:512]
        with faulty.fault("garble"):
            assert sense_of(disk.write, 0, DATA) == WRITE_ERROR
            tag = host.start(compare_and_write, FINAL | WRITE | SIMPLE, len(halves))
            sense = host.finish(tag, halves).sense
        disk.flush()
        disk.write(0, DATA)
    assert faulty.holds(DATA)
    assert sense == WRITE_ERROR


def test_stalled_discards_leave_threads_for_the_rest(faulty, serve):
    daemon = serve("through")
    with session(daemon) as host, session(daemon) as other:
        attentions(other, 1)
        with faulty.fault("stall"):
            waiting = {host.start(zero_cdb(8 * block)) for block in range(48)}
            host.ping()
            assert other.finish(other.start(zero_cdb(0), lun=1)).status == GOOD
            reload(daemon)
        replies = [host.receive() for _ in waiting]
    assert {reply.status for reply in replies} == {GOOD}
    assert faulty.holds(bytes(48 * 4096))


@pytest.mark.parametrize("writes", [False, True])
def test_a_window_of_stalled_commands_holds_up_no_other_lun(faulty, serve, writes):
    daemon = serve("through")
    with session(daemon) as host, Lun(daemon.url(1)) as other:
        with faulty.fault("stall"):
            waiting = {host.start_write(lba, 4096, DATA[:4096]) if writes
                       else host.start_read(lba, 4096) for lba in range(0, 120 * 64, 64)}
            host.ping()
            other.write(0, DATA, fua=True)
        replies = {(reply.tag, reply.status) for reply in (host.receive() for _ in waiting)}
    assert replies == {(tag, GOOD) for tag in waiting}


def test_a_second_signal_gives_up_a_stalled_reload(faulty, dejad, tmp_path):
    sound = section("target t") + lun("sound", number=1, write="back")
    daemon = dejad(config=sound, wrapper=faulty.wrapper)
    with Lun(daemon.url(1)) as disk:
        disk.write(0, DATA)
    daemon.write_config(sound + lun("a", path="mount/a.img"))
    # The kernel keeps the process until the file system answers, so the log is the sign.
    with faulty.fault("stall"):
        for signum, line in ((signal.SIGHUP, "reloading"), (signal.SIGTERM, "a second signal"),
                             (signal.SIGTERM, "all data is stored")):
            daemon.process.send_signal(signum)
            wait_for(lambda line=line: line in daemon.log, "the log line")
        assert (tmp_path / "sound.img").read_bytes().startswith(DATA)
    daemon.stop(status=1)
    assert "the reload is given up" in daemon.log


@pytest.mark.slow
def test_a_stalled_load_does_not_hold_up_its_copies(faulty, dejad, disk):
    data = disk("sound.img", 4 * MiB, seed=2).read_bytes()
    daemon = dejad(config=REMEMBER + SOUND + lun("a", path="mount/a.img"), wrapper=faulty.wrapper)
    daemon.deja("index")
    with session(daemon) as host:
        attentions(host, 1)
        with faulty.fault("stall"):
            waiting = host.start_read(0, 4096)
            host.ping()
            assert host.read(0, 4096, lun=1) == data[:4096]
        assert host.finish(waiting).status == GOOD


@pytest.mark.slow
def test_a_stalled_store_holds_up_only_its_own_commands(faulty, serve):
    daemon = serve("back")
    with session(daemon) as host:
        with faulty.fault("stall"):
            host.write(0, DATA)
            waiting = host.start_read(4096, 4096)
            assert "it does not answer" in reload(daemon, SOUND, status=1)
            wait_for(lambda: "a.img has not answered" in daemon.log, "the log line")
            assert_only_lun_0_fails(daemon, "it does not answer")
            assert "cannot measure" in reload(
                daemon, SOUND + lun("a", path="mount/a.img", write="back"))
            host.ping()
        assert host.finish(waiting).status == GOOD
    wait_for(lambda: faulty.holds(DATA), "the dirty data")
    assert (daemon.log.count("has not answered"), daemon.log.count("answers again")) == (1, 1)


@pytest.mark.slow
@pytest.mark.parametrize("clears", [True, False])
def test_writes_that_slip_in_before_a_removal_are_not_dropped(faulty, serve, clears):
    daemon = serve("back")
    with session(daemon) as host, faulty.fault("fail-write"):
        with faulty.fault("stall"):
            # Half a block has to be read first, so the write is still running at the removal.
            tag = host.start_write(0, 512)
            host.answer_r2t(host.receive(R2T), DATA)
            host.ping()
            daemon.write_config(SOUND)
            daemon.process.send_signal(signal.SIGHUP)
            wait_for(lambda: status_of(daemon)["removing"], "the removal")
        answer = host.receive()
        assert (answer.tag, answer.status) == (tag, GOOD)
        wait_for(lambda: "dejad keeps them" in daemon.log, "the log line")
        if not clears:
            daemon.stop(status=1)
            assert "LUN a: writes that were not flushed could not be stored" in daemon.log
            return
    wait_for(lambda: not status_of(daemon)["removing"], "the data to be stored")
    assert faulty.holds(DATA[:512])


@pytest.mark.parametrize("write", ["through", "back"])
def test_a_truncated_file_never_reads_as_zeros(dejad, disk, write):
    path = disk("a.img", 4 * MiB, seed=3)
    whole = path.read_bytes()
    daemon = dejad(config=SOUND + lun("a", write=write))
    last = len(whole) - len(DATA)
    with Lun(daemon.url()) as host:
        os.truncate(path, MiB)
        assert sense_of(lambda: (host.write(last, DATA), host.flush())) == WRITE_ERROR
        assert [sense_of(host.read, 2 * MiB, 4096) for _ in range(3)] == [READ_ERROR] * 3
        assert_only_lun_0_fails(daemon, "it has become shorter than the LUN")
        assert "has become shorter" in reload(daemon)
        assert path.stat().st_size == MiB
        assert failures(daemon) == [
            f"write at byte {last} failed: it has become shorter than the LUN"]

        with open(path, "ab") as file:
            file.write(whole[MiB:])
        host.flush()
        assert host.read() == path.read_bytes() == (
            whole[:last] + DATA if write == "back" else whole)
    daemon.stop()
    os.truncate(path, MiB)
    assert "shorter than when it was last served" in daemon.start().log
