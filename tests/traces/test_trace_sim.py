"""`deja sim` on traces whose answers are known."""

import collections
import random
import sys

import pytest

from harness import DEJA, SANITIZED, MiB, run
from trace_tools import fiu, sim, total


@pytest.fixture
def trace(tmp_path):
    def save(text, name="trace"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


def lru_hits(keys, room):
    held, hits = collections.OrderedDict(), 0
    for key in keys:
        hits += held.pop(key, False)
        held[key] = True
        if len(held) > room:
            held.popitem(last=False)
    return hits


def test_the_textbook_setting_is_plain_lru(trace):
    rng = random.Random(1)
    keys = [int(rng.paretovariate(0.4)) % 5000 for _ in range(20000)] + [*range(300)] * 3
    runs = sim(trace("\n".join(map(str, keys))), "--blocks", "1,2,50,299,300", "--policy", "lru",
               "--index", "content,address", "--set", "cache.block=4096,512")["runs"]
    assert len(runs) == 20
    for one in runs:
        assert one["total"]["read_hits"] == lru_hits(keys, one["blocks"])
        assert one["size_bytes"] == one["blocks"] * one["block_bytes"]
        assert one["total"]["pci_bytes"] == one["total"]["pci_baseline_bytes"]


def test_clones_fit_by_content_and_not_by_address(trace):
    reads = [("R", 2 * block, block + 1) for block in range(100)] * 3
    paths = [trace(fiu(reads, device=f"8 {minor}"), f"clone{minor}") for minor in range(4)]
    content, address = sim(*paths, "--blocks", 150, "--index", "content,address")["runs"]
    assert (content["total"]["read_hits"], address["total"]["read_hits"]) == (800, 0)
    assert {name: lun["read_hits"] for name, lun in content["luns"].items()} == {
        f"8,{minor}": 200 for minor in range(4)}


def test_overlays_share_the_base_until_they_differ(trace):
    reads = [("R", 2 * block, block + 1) for block in range(100)]
    # One block is its own from the start, one is written as it was, and one is changed.
    other = [("R", 0, 500), ("W", 2, 2), ("W", 4, 501), *reads[1:2], ("R", 4, 501), *reads[3:]]
    paths = [trace(fiu(requests, device=f"8 {minor}"), f"clone{minor}")
             for minor, requests in enumerate([reads, other, reads])]
    copies, overlays = (sim(*paths, *flags)["runs"][0]["total"]
                        for flags in ([], ["--overlays"]))
    names = "backend_read_bytes", "backend_write_bytes", "silent_writes"
    assert [copies[name] for name in names] == [298 * 4096, 2 * 4096, 0]
    assert [overlays[name] for name in names] == [101 * 4096, 4096, 1]


def test_silent_writes_and_write_back_spare_the_disk(trace):
    path = trace(fiu([("W", 0, 1), ("W", 0, 1), ("W", 0, 2), ("R", 5, 3), ("W", 5, 3)]))
    through, back = (one["total"] for one in sim(path, "--set", "lun.write=through,back")["runs"])
    assert (through["silent_writes"], through["backend_write_bytes"]) == (2, 8192)
    assert (back["silent_writes"], back["backend_write_bytes"]) == (2, 4096)


def test_read_ahead_loads_what_the_trace_shows_later(trace):
    (one,) = sim(trace(fiu(("R", block, block % 3 + 1) for block in range(2000))))["runs"]
    assert one["total"]["readahead_hits"] > 1900 and one["cache"]["contents"] == 3


def test_the_bus_is_modelled(trace):
    (one,) = sim(trace("0 R 0 128\n" * 10), "--bus", "100M", "--nic", "1M")["runs"]
    assert one["total"]["pci_baseline_bytes"] == 10 * (48 + 48 + 65536)
    # The first read misses, and the second moves the blocks to the NIC.
    assert one["total"]["pci_bytes"] == 10 * 96 + 2 * 65536
    assert one["modelled_bytes_per_second"] == pytest.approx(
        100 * MiB * 10 * 65536 / one["total"]["pci_bytes"])


def test_no_content_is_said_and_never_invented(trace):
    path = trace("0 W 0 8\n1 W 0 8\n2 W 8 8\n3 W 1 1\n4 W 1 1\n")
    assert total(path)["silent_writes"] == 0 and not sim(path)["has_content"]
    assert "Content results are unavailable" in run(DEJA, "sim", path).stdout


def test_odd_and_very_large_requests(trace):
    counters = total(trace(f"1,a,0,Read,4000,100,1\n2,a,0,Write,{2**56 + 512},{40 * MiB},1\n"))
    assert (counters["read_blocks"], counters["write_blocks"]) == (2, 10241)


def test_a_sweep_equals_its_runs_alone(trace):
    rng = random.Random(2)
    path = trace(fiu((rng.choice("RRW"), rng.randrange(900), rng.randrange(400))
                     for _ in range(5000)))
    runs = sim(path, "--placement", "slap,lru", "--size", "512K,1M", "--nic", "64K")["runs"]
    assert [one["size_bytes"] for one in runs] == [MiB // 2, MiB // 2, MiB, MiB]
    for one in runs:
        assert one["total"] == total(path, "--size", one["size_bytes"], "--set", "nic.size=64K",
                                     "--set", f"nic.placement={one['nic']['placement']}")
    assert len({one["total"]["pci_bytes"] for one in runs}) == 4


def test_settings_start_from_the_daemon_or_its_config(trace):
    path = trace("1\n")
    assert sim(path)["runs"][0]["size_bytes"] == 256 * MiB
    config = trace("[cache]\nsize = 8M\nindex = address\n", "deja.conf")
    (one,) = sim(path, "--config", config, "--index", "content")["runs"]
    assert (one["size_bytes"], one["index"]) == (8 * MiB, "content")


@pytest.mark.parametrize("options, cause", [
    ("--size 1M,lots", "lots"), ("--size 1M,", "--size"), ("--blocks 0", "number of blocks"),
    ("--size 1M --blocks 5", "one of them"), ("--blocks 5 --nic 1M", "no NIC tier"),
    ("--policy optimal --overlays", "--overlays"),
    ("--policy best", "lru"), ("--set cache.colour=red", "colour"), ("--set cache", "VALUE"),
    ("--set server.listen=:1", "no part"), ("--bus 0", "--bus"), ("--fast", "--help"),
])
def test_wrong_usage_is_explained(trace, options, cause):
    assert cause in run(DEJA, "sim", trace("1\n"), *options.split(), status=2).stderr


@pytest.mark.slow
@pytest.mark.skipif(SANITIZED, reason="sanitizers multiply memory use")
def test_memory_follows_the_footprint_not_the_length():
    text = fiu(("RW"[block % 2], block * 3, block + 1) for block in range(100000))
    # A child's peak starts at its parent's size, so a small parent stands between.
    measure = ("import os, sys; child = os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]);"
               "print(os.wait4(child, 0)[2].ru_maxrss)")

    def peak_bytes(passes):
        words = run(sys.executable, "-Sc", measure, DEJA, "sim", "-", "--size", "64G",
                    input=text * passes).stdout.split()
        assert int(words[0]) == 50000 * passes
        return int(words[-1]) * 1024

    short, long = peak_bytes(1), peak_bytes(10)
    assert long < short + 8 * MiB and long < 100000 * 4096 / 4
