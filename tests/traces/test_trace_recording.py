"""What dejad records, read back; and the simulator against the daemon that recorded."""

import contextlib
import ctypes
import hashlib
import os
import random
import resource
import time
from pathlib import Path

import pytest

from harness import DEJA, KiB, MiB, run, wait_for
from harness.libiscsi import DATA_IN, DATA_OUT, Lun, ScsiError
from trace_tools import BLOCKS, END, ZERO_DIGEST, brief, chunks, records, sim

BLOCK = 4096
PTRACE_DETACH, PTRACE_SEIZE, PTRACE_INTERRUPT, WAIT_ALL = 17, 0x4206, 0x4207, 0x40000000


def block(number):
    return random.Random(number).randbytes(BLOCK)


def files(daemon, name="disk"):
    return sorted((daemon.state / "traces" / name).iterdir())


def counters(daemon, name="disk"):
    return daemon.stats()["traces"][name]


def bench(daemon, *options, luns=(0,)):
    run(DEJA, "bench", *options, *map(daemon.url, luns))


def test_nothing_is_recorded_unless_asked(dejad, disk):
    daemon = dejad(disk())
    with Lun(daemon.url()) as lun:
        lun.read(0, BLOCK)
    assert daemon.stats()["traces"] == {} and not (daemon.state / "traces").exists()


def test_each_request_is_recorded_with_its_outcome(dejad, disk):
    started_ns = time.time_ns()
    daemon = dejad(disk(size_bytes=MiB), "--set", "lun.trace=hashes")
    with Lun(daemon.url(), initiator="iqn.2026-01.test:me") as lun:
        lun.write(BLOCK, block(1) + block(2), fua=True)
        lun.write(BLOCK, block(1) + block(1))
        for _ in range(3):
            lun.read(16 * BLOCK + 512, 512)
        lun.flush()
        lun.unmap(BLOCK, 2 * BLOCK)
        with pytest.raises(ScsiError):
            lun.read(MiB, BLOCK)
    live = daemon.stats()["total"]
    daemon.stop()

    found = records(daemon.state)
    assert [(r["op"], r["offset_bytes"], r["length_bytes"], r["flags"], r["outcomes"], r["status"])
            for r in found] == [
        ("write", BLOCK, 2 * BLOCK, ["fua"], ["miss", "miss"], 0),
        ("write", BLOCK, 2 * BLOCK, [], ["silent", "hit"], 0),
        ("read", 16 * BLOCK + 512, 512, [], ["miss"], 0),
        ("read", 16 * BLOCK + 512, 512, [], ["hit"], 0),
        ("read", 16 * BLOCK + 512, 512, [], ["nic-hit"], 0),
        ("flush", 0, 0, [], [], 0),
        ("unmap", BLOCK, 2 * BLOCK, [], [], 0),
        ("read", MiB, BLOCK, ["failed"], [], 2)]
    one, two = found[0]["digests"]
    assert one != two and found[1]["digests"] == [one, one]
    assert found[2]["digests"] == [ZERO_DIGEST]
    assert [record["pci_bytes"] for record in found[3:5]] == [96 + 512, 96]
    assert sum(r["pci_bytes"] for r in records("--all", daemon.state)) == live["pci_bytes"]
    for record in found:
        assert (record["device"], record["initiator"]) == ("disk", "iqn.2026-01.test:me")
        assert started_ns < record["stamp_ns"] < time.time_ns() - record["latency_ns"]
        assert record["latency_ns"] > 0

    (path,) = files(daemon)
    assert path.stat().st_mode & 0o777 == 0o600
    kinds = [kind for _, kind, _ in chunks(path.read_bytes())]
    assert BLOCKS not in kinds and kinds[-1] == END


def test_luns_merge_in_order_and_digests_outlast_a_restart(dejad, disk):
    daemon = dejad(disk("a"), disk("b"), disk("c"), "--set", "lun.trace=hashes",
                   "--set", "lun b.trace=data", "--set", "lun c.share=alone")
    rng, made = random.Random(1), []
    for _ in range(2):
        with contextlib.ExitStack() as stack:
            luns = {name: stack.enter_context(Lun(daemon.url(number)))
                    for number, name in enumerate("abc")}
            for _ in range(100):
                made.append((rng.choice("abc"), len(made) * BLOCK, rng.randrange(5)))
                luns[made[-1][0]].write(made[-1][1], block(made[-1][2]))
        daemon.restart()
    found = [record for record in records(daemon.state / "traces") if record["op"] == "write"]
    assert [(r["device"], r["offset_bytes"]) for r in found] == [one[:2] for one in made]
    assert len({(r["digests"][0], one[2]) for r, one in zip(found, made)}) == 5


def test_data_is_kept_about_once(dejad, disk):
    daemon = dejad(disk(), "--set", "lun.trace=data")
    data = b"".join(map(block, range(64)))
    with Lun(daemon.url()) as lun:
        for copy in range(20):
            lun.write(copy * len(data), data)
        lun.write(512, b"x" * 512)
        lun.read(0, 5 * MiB)
    daemon.stop()
    assert len(data) < files(daemon)[0].stat().st_size < 1.25 * len(data)
    lines = run(DEJA, "trace", "export", "--to", "fiu", daemon.state).stdout.splitlines()
    assert [line.split()[-1] for line in lines if " W " in line] == [
        hashlib.md5(one).hexdigest()
        for one in [*map(block, range(64))] * 20 + [data[:512] + b"x" * 512 + data[1024:BLOCK]]]


def test_commands_of_many_steps_are_recorded_by_what_they_did(dejad, disk):
    daemon = dejad(disk(), "--set", "lun.trace=hashes")
    with Lun(daemon.url()) as lun:
        lun._command(lun._cdb16(0x93, 0, 0, 512 * KiB), DATA_OUT, b"x" * 512)  # WRITE SAME
        lun._command(lun._cdb16(0x8f, 0, 0, BLOCK))  # VERIFY
        lun._command(lun._cdb16(0x88, 0x08, 0, BLOCK), DATA_IN, bytes(BLOCK))  # READ with FUA
    live = daemon.stats()["total"]
    daemon.stop()
    found = records(daemon.state)
    assert sum(r["length_bytes"] for r in found if r["opcode"] == 0x93) == 512 * KiB
    (verified,) = [r for r in found if (r["opcode"], r["op"]) == (0x8f, "read")]
    assert "internal" in verified["flags"]
    assert [(r["op"], r["flags"]) for r in found[-2:]] == [("flush", []), ("read", ["continued"])]
    assert_alike(sim(daemon.state)["runs"][0]["total"], live, tolerance=0)


def test_a_trace_reads_while_it_grows_and_after_a_crash(dejad, disk):
    daemon = dejad(disk(), "--set", "lun.trace=hashes")
    with Lun(daemon.url()) as lun:
        lun.write(0, block(1))
        wait_for(lambda: counters(daemon)["records"], "the first chunk")
        wait_for(lambda: ("write", 0, BLOCK) in brief(daemon.state), "the write")
        daemon.kill()
    daemon.start()
    with Lun(daemon.url()) as lun:
        lun.read(0, BLOCK)
    daemon.stop()
    write, read = [record for record in records(daemon.state) if record["digests"]]
    assert read["op"] == "read" and write["digests"] == read["digests"]


def test_the_cap_holds_and_each_file_stands_alone(dejad, disk):
    daemon = dejad(disk(), "--set", "lun.trace=data", "--set", "lun.trace-size=1M")
    wait_for(lambda: counters(daemon)["written_bytes"], "the first file")
    notes = files(daemon)[0].with_name("notes.txt")
    notes.write_text("mine")
    for first in (0, 400):
        with Lun(daemon.url()) as lun:
            for number in range(first, first + 400):
                lun.write(2 * number * BLOCK, block(number) + block(-1))
        daemon.restart()
    daemon.stop()
    *kept, last = files(daemon)
    assert last == notes and MiB / 2 < sum(path.stat().st_size for path in kept) <= MiB
    offsets = [at for op, at, _ in brief(*kept) if op == "write"]
    assert offsets == [2 * number * BLOCK for number in range(800 - len(offsets), 800)]
    alone = run(DEJA, "trace", "export", "--to", "fiu", kept[1]).stdout
    assert hashlib.md5(block(-1)).hexdigest() in alone


def test_deleting_the_folder_starts_a_new_trace(dejad, disk):
    daemon = dejad(disk(), "--set", "lun.trace=data")
    with Lun(daemon.url()) as lun:
        lun.write(0, block(1))
        wait_for(lambda: counters(daemon)["records"] and brief(daemon.state), "the write")
        run("rm", "-r", daemon.state / "traces")
        lun.write(BLOCK, block(1))
    daemon.stop()
    (line,) = run(DEJA, "trace", "export", "--to", "fiu", daemon.state).stdout.splitlines()
    assert line.endswith(hashlib.md5(block(1)).hexdigest())


def test_a_full_trace_disk_loses_records_and_no_request(dejad, disk):
    path = disk(seed=1, size_bytes=2 * MiB)
    daemon = dejad(path, "--set", "lun.trace=data")
    _, unlimited = resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE)
    with Lun(daemon.url()) as lun:
        resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (64 * KiB, unlimited))
        assert lun.read() == path.read_bytes()
        wait_for(lambda: counters(daemon)["lost_records"], "the loss")
        resource.prlimit(daemon.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
        lun.read(0, BLOCK)
        wait_for(lambda: brief(daemon.state)[-1:] == [("read", 0, BLOCK)], "the last read")
    lost_records = counters(daemon)["lost_records"]
    daemon.stop()
    found = records(daemon.state)
    assert sum(record["lost_records"] for record in found) == lost_records
    done = run(DEJA, "trace", "export", "--to", "fiu", daemon.state)
    assert done.stdout.endswith(hashlib.md5(path.read_bytes()[:BLOCK]).hexdigest() + "\n")
    assert f"{lost_records} records were lost" in done.stderr and "File too large" in daemon.log


def test_a_trace_folder_that_cannot_be_made_fails_no_request(dejad, disk):
    daemon = dejad(disk(), "--set", "lun.trace=hashes")
    daemon.stop()
    (daemon.state / "traces").rename(daemon.state / "earlier")
    (daemon.state / "traces").write_text("in the way")
    with Lun(daemon.start().url()) as lun:
        lun.write(0, block(1))
        assert lun.read(0, BLOCK) == block(1)
    daemon.stop()
    assert "Not a directory" in daemon.log and "its trace lacks" in daemon.log


@contextlib.contextmanager
def frozen_writer(daemon):
    """To the rest of the daemon, a writer that is held still is a disk that hangs."""
    (task,) = [task for task in Path(f"/proc/{daemon.pid}/task").iterdir()
               if (task / "comm").read_text() == "deja-trace\n"]
    wait_for(lambda: counters(daemon)["written_bytes"] and ") S " in (task / "stat").read_text(),
             "the writer to idle")
    ptrace, thread = ctypes.CDLL(None).ptrace, int(task.name)
    if ptrace(PTRACE_SEIZE, thread, None, None):
        pytest.skip("this system does not let a test hold a thread of its own child")
    ptrace(PTRACE_INTERRUPT, thread, None, None)
    os.waitpid(thread, WAIT_ALL)
    try:
        yield
    finally:
        ptrace(PTRACE_DETACH, thread, None, None)


def test_a_trace_disk_that_hangs_stalls_no_request(dejad, disk):
    daemon = dejad(disk(size_bytes=160 * MiB), "--set", "lun.trace=data")
    with frozen_writer(daemon):
        bench(daemon, "--once", "--pattern", "sequential", "--size", "1M")
        lost_records = counters(daemon)["lost_records"]
    assert lost_records and "fast enough" in daemon.log
    daemon.stop()
    found = records("--all", daemon.state)
    assert sum(record["lost_records"] for record in found) >= lost_records
    assert f"lacks {sum(record['lost_records'] for record in found)} records" in daemon.log


COMPARED = ["read_requests", "write_requests", "read_blocks", "write_blocks", "read_hits",
            "silent_writes", "nic_read_hits", "pci_bytes", "pci_baseline_bytes"]


def assert_alike(simulated, live, tolerance=0.02):
    assert {name: simulated[name] for name in COMPARED} == pytest.approx(
        {name: live[name] for name in COMPARED}, rel=tolerance)


def exercise(luns, image, rng, requests):
    """Hot spots, scans, unaligned I/O, unmaps, and writes that are silent or duplicates."""
    for number in range(requests):
        # As a file system would. The daemon's own flushes end whenever the real disk is done.
        if number % 10 == 0:
            for lun in luns:
                lun.flush()
        lun, kind = rng.choice(luns), rng.random()
        at = int(rng.random() ** 3 * (len(image) // BLOCK - 200)) * BLOCK
        at += rng.choice([0, 0, 0, 512, 3584])
        size = rng.choice([512, BLOCK, BLOCK, 3 * BLOCK, 16 * BLOCK])
        if kind < 0.7:
            lun.read(at, size)
        elif kind < 0.72:
            lun.read(at, 192 * BLOCK, request_bytes=8 * BLOCK)
        elif kind < 0.73:
            lun.unmap(at - at % BLOCK, 8 * BLOCK)
        elif kind < 0.9:
            lun.write(at, image[at:at + size])
        else:
            lun.write(at, (block(rng.randrange(50)) * 16)[:size])


def recorded_clones(dejad, disk, settings, size_bytes):
    paths = [disk(name, size_bytes, seed=1) for name in "ab"]
    options = [word for setting in settings.split() for word in ("--set", setting)]
    return dejad(*paths, "--set", "lun.trace=hashes", *options), options, paths[0].read_bytes()


def compare_with_live(daemon, options):
    live = daemon.stats()
    daemon.stop()
    (simulated,) = sim(daemon.state / "traces", *options)["runs"]
    assert_alike(simulated["total"], live["total"])
    # Which of two clones loads a shared block first depends on the real disk's timing.
    for name in "ab":
        assert_alike(simulated["luns"][name], live["luns"][name], 0.04)
    return live["total"]


@pytest.mark.parametrize("settings", [
    "cache.size=3M nic.size=512K",
    "cache.size=3M nic.size=512K lun.write=back",
    pytest.param("cache.size=3M nic.size=512K cache.policy=lru", marks=pytest.mark.slow),
    pytest.param("cache.size=3M nic.size=512K cache.policy=s3fifo cache.group=64K",
                 marks=pytest.mark.slow),
    pytest.param("cache.size=3M nic.size=512K cache.block=512", marks=pytest.mark.slow),
    pytest.param("cache.size=4M nic.size=512K cache.index=address nic.index=address "
                 "nic.placement=lru", marks=pytest.mark.slow),
])
def test_the_simulator_matches_the_daemon(dejad, disk, settings):
    daemon, options, image = recorded_clones(dejad, disk, settings, 8 * MiB)
    with Lun(daemon.url(0)) as a, Lun(daemon.url(1)) as b:
        exercise([a, b], image, random.Random(1), 3000)
    live = compare_with_live(daemon, options)
    assert live["backend_read_bytes"] > 2 * len(image), "there was no eviction"
    assert live["nic_read_hits"] > 500 and live["readahead_hits"] > 500


def test_deltas_are_simulated_on_recorded_data(dejad, disk):
    path = disk(size_bytes=2 * MiB)
    image = b"".join(b"%8d" % number + block(number % 3)[8:] for number in range(512))
    path.write_bytes(image)
    options = ["--set", "cache.size=512K", "--set", "cache.delta=on"]
    daemon = dejad(path, disk("idle"), "--set", "lun.trace=hashes", "--set", "lun disk.trace=data",
                   *options)
    with Lun(daemon.url()) as lun:
        exercise([lun], image, random.Random(1), 1000)
    live = daemon.stats()["total"]
    daemon.stop()
    on, off = sim(daemon.state, *options, "--set", "cache.delta=on,off")["runs"]
    assert_alike(on["total"], live)
    assert on["delta"] and on["total"]["read_hits"] > 1.2 * off["total"]["read_hits"]
    assert "left off" in run(DEJA, "sim", daemon.state / "traces/idle", *options).stderr


@pytest.mark.slow
def test_the_simulator_matches_the_daemon_with_deep_queues(dejad, disk):
    daemon, options, _ = recorded_clones(dejad, disk, "cache.size=24M nic.size=4M", 64 * MiB)
    writes = ["--destroy-data", "--data", "fixed", "--duplicates", 30]
    bench(daemon, "--once", "--pattern", "sequential", "--size", "64K", luns=(0, 1))
    bench(daemon, "--pattern", "zipf", "--seconds", 2, "--writes", 30, *writes, luns=(0, 1))
    bench(daemon, "--once", "--pattern", "sequential", "--size", "16K", luns=(0, 1))
    bench(daemon, "--pattern", "zipf", "--seconds", 1, "--connections", 2, luns=(0, 1))
    assert compare_with_live(daemon, options)["silent_writes"] > 100
