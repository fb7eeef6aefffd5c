"""Remembered maps: what they save, and that no stale one is ever believed."""

import json
import os
import random
import shutil
import struct
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import SANITIZED, KiB, MiB, run
from harness.libiscsi import Lun, ScsiError
from harness.programs import DEJAD

ON = ("--set", "cache.remember=on", "--nic", "0")
SIZE = 2 * MiB
OTHER = random.Random(2).randbytes(64 * KiB)


def read(daemon, number, *arguments):
    with Lun(daemon.url(number)) as lun:
        return lun.read(*arguments)


def total(daemon, name):
    return daemon.stats()["total"][name]


def map_of(daemon, path):
    """The map whose header names the file's inode."""
    return next(found for found in (daemon.state / "maps").iterdir()
                if struct.unpack_from("<Q", found.read_bytes(), 40)[0] == path.stat().st_ino)


def patch(path, offset, data):
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(data)


@pytest.fixture
def twins(dejad, disk):
    """A daemon that has indexed two equal files. A stale map of the second serves the first."""
    first, second = disk("a.img", SIZE, seed=1), disk("b.img", SIZE, seed=1)
    daemon = dejad(*ON, first, second)
    daemon.deja("index")
    return daemon, first, second


@pytest.mark.slow
@pytest.mark.parametrize("together", [False, True])
def test_ten_copies_cost_one_after_a_restart(dejad, disk, figure, together):
    copies = [disk(f"copy{number}.img", 32 * MiB, seed=1) for number in range(10)]
    data = copies[0].read_bytes()
    daemon = dejad(*ON, "--cache", "96M", *copies)
    report = json.loads(daemon.deja("index", "--json").stdout)
    assert [lun["indexed_bytes"] for lun in report["luns"].values()] == [32 * MiB] * 10
    daemon.restart()
    with ThreadPoolExecutor(10 if together else 1) as readers:
        assert all(readers.map(lambda number: read(daemon, number) == data, range(10)))
    cost = daemon.proc("io")["read_bytes"] / len(data)
    counted = (total(daemon, "backend_read_bytes") + total(daemon, "map_read_bytes")) / len(data)
    figure(f"{cost:.2f} copies read by the kernel's count, {counted:.2f} by dejad's")
    assert cost <= 1.4 and 1 <= counted <= 1.4
    assert total(daemon, "read_hits") >= 8 * 8192 or together


def test_index_takes_a_name_in_any_case(twins):
    assert list(json.loads(twins[0].deja("index", "B", "--json").stdout)["luns"]) == ["b"]


def test_a_write_of_what_is_remembered_is_silent(twins):
    daemon, first, _ = twins
    daemon.restart()
    with Lun(daemon.url(0)) as lun:
        lun.write(0, first.read_bytes(), fua=True)
    assert total(daemon, "remembered_silent_writes") == total(daemon, "silent_writes") == 512
    assert total(daemon, "backend_write_bytes") == total(daemon, "backend_read_bytes") == 0


@pytest.mark.parametrize("block", ["512", "4096"])
@pytest.mark.parametrize("write", ["through", "back"])
def test_a_map_follows_writes_and_unmaps(dejad, disk, block, write):
    first, second = disk("a.img", SIZE, seed=1), disk("b.img", SIZE, seed=1)
    daemon = dejad(*ON, "--set", f"cache.block={block}", "--set", f"lun.write={write}",
                   first, second)
    daemon.deja("index")
    daemon.restart()
    expected = bytearray(first.read_bytes())
    expected[512:512 + len(OTHER)] = OTHER
    expected[300 * KiB:1800 * KiB] = bytes(1500 * KiB)
    with Lun(daemon.url(1)) as lun:
        lun.write(512, OTHER)
        lun.unmap(300 * KiB, 1500 * KiB)
    daemon.restart()
    read(daemon, 0)
    assert read(daemon, 1) == expected == second.read_bytes()
    assert total(daemon, "remembered_hits") > 0 and "dropped" not in daemon.log


def kill(daemon, _):
    with Lun(daemon.url(1)) as lun:
        lun.write(0, OTHER)
    daemon.kill()


def run_without(daemon, _):
    daemon.stop()
    command = daemon.command
    daemon.command = [word.replace("remember=on", "remember=off") for word in command]
    with Lun(daemon.start().url(1)) as lun:
        lun.write(0, OTHER)
    daemon.stop()
    daemon.command = command


def edit_with_the_mtime_put_back(daemon, path):
    daemon.stop()
    before = path.stat()
    patch(path, 0, OTHER)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def edit_while_served(daemon, path):
    patch(path, 0, OTHER)
    daemon.stop()


def replace(daemon, path):
    daemon.stop()
    new = path.with_suffix(".new")
    new.write_bytes(OTHER + path.read_bytes()[len(OTHER):])
    shutil.copystat(path, new)
    new.rename(path)


def resize(daemon, path):
    daemon.stop()
    os.truncate(path, MiB)
    os.truncate(path, 2 * SIZE)


def put_an_older_map_back(daemon, path):
    daemon.stop()
    older = map_of(daemon, path).read_bytes()
    with Lun(daemon.start().url(1)) as lun:
        lun.write(0, OTHER)
    daemon.stop()
    map_of(daemon, path).write_bytes(older)


def damage_the_header(daemon, path):
    daemon.stop()
    patch(map_of(daemon, path), 32, b"12345678")


def write_a_later_version(daemon, path):
    daemon.stop()
    patch(map_of(daemon, path), 8, b"\2")


def change_the_block_size(daemon, _):
    daemon.stop()
    daemon.command += ["--set", "cache.block=512"]


@pytest.mark.parametrize("cause, reason", [
    (kill, "it was not closed cleanly"),
    (run_without, "`remember` is off"),
    (edit_with_the_mtime_put_back, "the file has been changed"),
    (edit_while_served, "the file was changed, or touched, from outside"),
    (replace, "the file has been replaced"),
    (resize, "the file has been resized"),
    (put_an_older_map_back, "the file has been changed"),
    (damage_the_header, "it is damaged"),
    (write_a_later_version, "a later version"),
    (change_the_block_size, "cache.block has changed"),
], ids=lambda value: getattr(value, "__name__", ""))
def test_a_map_that_may_be_stale_is_dropped(twins, cause, reason):
    daemon, first, second = twins
    daemon.restart()
    cause(daemon, second)
    daemon.start()
    assert read(daemon, 0) == first.read_bytes()
    assert read(daemon, 1) == second.read_bytes()
    assert f"the map of {second} is dropped: {reason}" in daemon.log
    assert total(daemon, "remembered_hits") == 0


def test_damaged_pages_cost_only_their_own_entries(twins):
    daemon, first, second = twins
    daemon.stop()
    path = map_of(daemon, second)
    stored = path.read_bytes()
    patch(path, 4096 + 32, stored[4096 + 64:4096 + 96])  # a true digest, of another block
    patch(path, 2 * 4096, stored[3 * 4096:4 * 4096])  # a sound page, in another's place
    daemon.start()
    assert read(daemon, 0) == read(daemon, 1) == first.read_bytes()
    assert total(daemon, "map_bad_pages") == 2
    assert total(daemon, "remembered_hits") == 512 - 2 * 127


def test_a_failed_write_is_not_remembered(dejad, disk):
    """A limit on file size lets the first half of the write through."""
    first, second = disk("a.img", SIZE, seed=1), disk("b.img", SIZE, seed=1)
    daemon = dejad(*ON, first, second, wrapper=("prlimit", f"--fsize={MiB}"))
    daemon.deja("index")
    with Lun(daemon.url(1)) as lun, pytest.raises(ScsiError):
        lun.write(MiB - 32 * KiB, OTHER)
    for _ in range(2):
        assert read(daemon, 0) == first.read_bytes()
        assert read(daemon, 1) == second.read_bytes()
        daemon.restart()


def test_a_map_that_cannot_be_written_costs_only_speed(dejad, disk):
    first, second = disk("a.img", SIZE, seed=1), disk("b.img", SIZE, seed=1)
    daemon = dejad(*ON, "--cache", "256K", first, second)
    daemon.deja("index")
    daemon.restart()
    run("prlimit", "--pid", daemon.pid, f"--fsize={8 * KiB}")
    with Lun(daemon.url(1)) as lun:
        lun.write(0, OTHER[:4 * KiB])
    assert read(daemon, 0) == first.read_bytes()
    assert read(daemon, 1) == second.read_bytes()


def test_a_map_that_cannot_be_made_costs_only_speed(twins):
    daemon, first, _ = twins
    daemon.stop()
    shutil.rmtree(daemon.state / "maps")
    (daemon.state / "maps").write_text("")
    assert read(daemon.start(), 0) == first.read_bytes()
    assert "cannot be kept in the state folder" in daemon.log
    assert "has no map" in daemon.deja("index", status=1).stderr


def test_maps_do_not_cross_share_groups(dejad, disk):
    first, second = disk("a.img", SIZE, seed=1), disk("b.img", SIZE, seed=1)
    daemon = dejad(*ON, config=f"[lun a]\npath={first}\nshare=x\n[lun b]\npath={second}\n")
    daemon.deja("index")
    assert read(daemon, 0) == read(daemon, 1) == first.read_bytes()
    assert total(daemon, "remembered_hits") == 0


def test_bases_and_overlays_are_remembered(dejad, disk):
    plain, base = disk("a.img", SIZE, seed=1), disk("base.img", SIZE, seed=1)
    daemon = dejad(*ON, config=f"[lun a]\npath={plain}\n[lun b]\npath=b.overlay\nbase={base}\n")
    data = plain.read_bytes()
    with Lun(daemon.url(1)) as lun:
        lun.write(0, data[MiB:MiB + 64 * KiB])
    daemon.deja("index", "b")
    daemon.restart()
    read(daemon, 0)
    assert read(daemon, 1) == data[MiB:MiB + 64 * KiB] + data[64 * KiB:]
    assert daemon.stats()["luns"]["b"]["backend_read_bytes"] == 0


def test_a_map_outlasts_reloads(dejad, disk):
    first, second = disk("a.img", SIZE, seed=1), disk("b.img", SIZE, seed=1)
    one, other = f"[lun a]\npath={first}\n", f"[lun b]\npath={second}\n"
    daemon = dejad(*ON, config=one + other)
    daemon.deja("index")
    for config in (one, one + other, one + other + "size=4M\n"):
        daemon.write_config(config)
        daemon.deja("reload")
    assert read(daemon, 1, 0, SIZE) == read(daemon, 0) == first.read_bytes()
    daemon.restart()
    read(daemon, 0)
    assert read(daemon, 1) == second.read_bytes()
    assert total(daemon, "remembered_hits") >= 512 and "dropped" not in daemon.log


def test_indexing_skips_holes_and_spares_the_hot_set(dejad, disk):
    hot, cold = disk("hot.img", 4 * MiB, seed=1), disk("cold.img", 16 * MiB, seed=2)
    os.truncate(cold, 1 << 40)
    daemon = dejad(*ON, "--cache", "8M", hot, cold)
    read(daemon, 0)
    daemon.deja("index")
    assert daemon.deja("index").stdout.count("nothing new") == 2
    read(daemon, 0)
    assert total(daemon, "backend_read_bytes") == 20 * MiB


def test_a_huge_lun_stays_within_the_cache(dejad, disk, figure):
    daemon = dejad(*ON, "--cache", "8M", "--set", "lun.write=back", disk("huge.img", 10 << 40))
    idle_bytes = daemon.proc("status")["VmRSS"]
    offsets = [block * 4096 for block in random.Random(1).sample(range(10 << 28), 3000)]
    with Lun(daemon.url()) as lun:
        for offset in offsets:
            lun.read(offset, 4096)
        lun.write(offsets[0], OTHER)
        cache = daemon.stats()["cache"]
        resident_bytes = daemon.proc("status")["VmRSS"]
        lun.unmap(offsets[0] - offsets[0] % (256 * MiB), 256 * MiB)
        assert lun.read(offsets[0], 4096) == bytes(4096)
    figure(f"10 TiB: {idle_bytes >> 10} KiB resident idle, {resident_bytes >> 10} KiB in use, "
           f"{cache['metadata_bytes'] >> 10} KiB of metadata")
    assert cache["metadata_bytes"] <= MiB
    assert SANITIZED or resident_bytes - idle_bytes <= 8 * MiB


def test_what_has_no_meaning_is_refused(dejad, disk, tmp_path):
    path = disk()
    refusal = run(DEJAD, "--check", "--state", tmp_path, *ON, "--set", "cache.index=address", path,
                  status=1)
    assert "needs `index = content`" in refusal.stderr
    daemon = dejad(path)
    assert "remember = on" in daemon.deja("index", status=1).stderr
    daemon.stop()
    assert "none of that name" in dejad(*ON, path).deja("index", "other", status=1).stderr
