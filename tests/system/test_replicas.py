"""The live daemon reads from replicas, and never returns a bad one."""

import contextlib
import json
import os
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from harness import KiB, MiB, run
from harness.initiator import GOOD, Initiator
from harness.libiscsi import Lun
from harness.programs import DEJA, DEJAD, wait_for

ON = ("--set", "cache.remember=on", "--nic", "0")
BLOCK = 4 * KiB
UNIT_ATTENTION = 6


def total(daemon, name):
    return daemon.stats()["total"][name]


def spoil(path, offset, size):
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(b"\xee" * size)
        file.flush()
        os.fsync(file.fileno())


def test_a_replica_is_read_unless_it_is_damaged(dejad, disk):
    first, second = disk("a.img", 4 * MiB, seed=1), disk("b.img", 4 * MiB, seed=1)
    data = first.read_bytes()
    daemon = dejad(*ON, "--set", "lun.replicas=existing", first, second)
    if run("filefrag", "-e", first, status=None).returncode:
        pytest.skip("this file system does not tell where files lie")
    daemon.deja("index")
    spoil(first, 3 * MiB, BLOCK)
    with Lun(daemon.url(0)) as near, Lun(daemon.url(1)) as far:
        # Indexing left the head at the end of the second file; a write brings it to the first.
        near.write(MiB - 2 * BLOCK, bytes(BLOCK))
        assert far.read(MiB, BLOCK) == data[MiB:MiB + BLOCK]
        assert (total(daemon, "replica_reads"), total(daemon, "replica_mismatches")) == (1, 0)
        near.write(3 * MiB - 2 * BLOCK, bytes(BLOCK))
        assert far.read(3 * MiB, BLOCK) == data[3 * MiB:3 * MiB + BLOCK]
        assert (total(daemon, "replica_reads"), total(daemon, "replica_mismatches")) == (1, 1)


def scratch_areas(daemon):
    if "gets no scratch" in daemon.log:
        pytest.skip("this file system cannot hold scratch")
    return [fd for fd in Path(f"/proc/{daemon.pid}/fd").iterdir() if ".deja-" in os.readlink(fd)]


def test_scratch_is_filled_while_idle_then_read_and_can_be_lost(dejad, disk, tmp_path):
    path, other = disk("a.img", 8 * MiB, seed=1), disk("b.img", 8 * MiB, seed=2)
    data = path.read_bytes()
    daemon = dejad(*ON, "--cache", "1M", "--set", "cache.policy=lru", "--set",
                   "lun a.replicas=scratch", "--set", "lun a.scratch-size=8M", path, other)
    areas = scratch_areas(daemon)
    assert len(areas) == 8 and not list(tmp_path.glob(".deja-*"))
    # The other LUN has no replicas, so reading it empties the cache and leaves the head alone.
    with Lun(daemon.url(0)) as lun, Lun(daemon.url(1)) as evicter:
        lun.read(0, BLOCK)
        evicter.read()
        lun.read(0, BLOCK)
        wait_for(lambda: total(daemon, "scratch_write_bytes") == 8 * BLOCK, "a copy in each area")
        assert all(area.read_bytes()[:BLOCK] == data[:BLOCK] for area in areas)
        evicter.read()
        assert lun.read(0, BLOCK) == data[:BLOCK]
        assert (total(daemon, "scratch_reads"), total(daemon, "replica_mismatches")) == (1, 0)
        for area in areas:
            spoil(area, 0, MiB)
        evicter.read()
        assert lun.read(0, BLOCK) == data[:BLOCK]
        assert (total(daemon, "scratch_reads"), total(daemon, "replica_mismatches")) == (1, 1)
        assert lun.read() == data


def test_replicas_come_go_and_grow_under_reads(dejad, disk):
    paths = {name: disk(f"{name}.img", 4 * MiB, seed=1) for name in "abc"}
    data = paths["a"].read_bytes()

    def config(size_mib, other):
        return (f"[target t]\n[lun a]\npath=a.img\nsize={size_mib}M\nreplicas=existing\n"
                f"[lun {other}]\npath={paths[other]}\nnumber={ord(other) - ord('a')}\n"
                "replicas=scratch\nscratch-size=1M\n")

    def read_until(done):
        offsets = random.Random(1)
        with contextlib.closing(Initiator(daemon.port, daemon.iqn)) as host:
            host.login()
            while not done.is_set():
                offset = offsets.randrange(0, len(data) - 2 * BLOCK, BLOCK)
                reply = host.finish(host.start_read(offset // 512, 2 * BLOCK))
                assert (host.data_in == data[offset:offset + 2 * BLOCK] if reply.status == GOOD
                        else reply.sense[0] == UNIT_ATTENTION)

    daemon = dejad(*ON, "--cache", "1M", config=config(4, "b"))
    scratch_areas(daemon)
    daemon.deja("index")
    done = threading.Event()
    with ThreadPoolExecutor() as pool:
        readers = [pool.submit(read_until, done) for _ in range(2)]
        try:
            for size_mib, other in enumerate("cbcb", 5):
                with Lun(daemon.url(2 if other == "b" else 1)) as leaving:
                    assert leaving.read() == data
                daemon.write_config(config(size_mib, other))
                daemon.deja("reload")
        finally:
            done.set()
    assert [reader.result() for reader in readers] == [None] * 2
    assert "failed" not in daemon.log and not total(daemon, "replica_mismatches")


def test_scratch_areas_lie_apart(dejad, disk, tmp_path, figure):
    status = os.statvfs(tmp_path)
    size_mib = status.f_blocks * status.f_frsize >> 20
    if run("stat", "-f", "-c%T", tmp_path).stdout.strip() != "ext2/ext3" or size_mib < 32 << 10:
        pytest.skip("this needs an ext4 of 32 GiB")
    daemon = dejad(*ON, "--set", "lun.replicas=scratch", "--set", "lun.scratch-size=32M", disk())
    ends_mib = [int(run("filefrag", "-v", "-b1048576", area).stdout.splitlines()[-2]
                    .split(":")[2].split("..")[1]) for area in scratch_areas(daemon)]
    figure(f"areas at {sorted(end >> 10 for end in ends_mib)} of {size_mib >> 10} GiB")
    # Another process's allocation can draw an area away from its place.
    assert len({end * 16 // size_mib for end in ends_mib}) >= 4


def test_replicas_need_maps_and_a_rotating_disk(dejad, disk, tmp_path):
    path = disk()
    refusal = run(DEJAD, "--check", "--state", tmp_path, "--set", "lun.replicas=existing", path,
                  status=1)
    assert "needs `remember = on`" in refusal.stderr
    device = path.stat().st_dev
    node = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}")
    rotates = any(flag.exists() and flag.read_text() == "1\n"
                  for flag in (node / "queue/rotational", node / "../queue/rotational"))
    daemon = dejad(*ON, "--set", "lun.replicas=existing", path)
    assert ("only saves seeks" in daemon.log) != rotates


def simulate(tmp_path, reads, *settings):
    """`reads` are (second, block, content) on one device."""
    trace = tmp_path / "trace.txt"
    trace.write_text("".join(f"{int(second * 1e9)} 1 p {block * 8} 8 R 8 0 {content:032x}\n"
                             for second, block, content in reads))
    words = [word for setting in settings for word in ("--set", setting)]
    return json.loads(run(DEJA, "sim", trace, "--drive", "4G", "--size", "4M", "--json",
                          *words).stdout)["runs"]


def test_the_modelled_drive_follows_its_curve(tmp_path):
    [result] = simulate(tmp_path, [(0, 0, 1), (0, 1 << 18, 2)])
    quarter_stroke_ms = 1 + 70 / 3 / 2 - 13 / 3 / 4
    assert 2 * result["modelled_read_ms"] == pytest.approx(
        quarter_stroke_ms + 30000 / 7200 + 2 * BLOCK / 47900, abs=0.001)


def test_duplication_shortens_modelled_reads(tmp_path):
    """A working set larger than the cache, all over the disk, read again after a pause."""
    blocks = random.Random(1).sample(range(0, 1 << 20, 4), 1500)
    reads = [(10 * day, block, block + 1) for day in range(6) for block in blocks]
    off, scratch = simulate(tmp_path, reads, "cache.remember=on", "lun.replicas=off,scratch")
    assert scratch["total"]["scratch_reads"] > 1000 and not scratch["total"]["replica_mismatches"]
    assert scratch["modelled_read_ms"] < 0.95 * off["modelled_read_ms"]
