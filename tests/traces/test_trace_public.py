"""The public traces load as they are, and give the reference figures published beside them."""

import collections

import pytest

from harness import DEJA, PUBLIC_TRACES, run
from trace_tools import needs_public, records, sim, total

pytestmark = needs_public


@pytest.mark.parametrize("name, reads, writes", [
    ("fiu-mail-10k.raw", 8896, 1102), ("fiu-mail-1k.txt", 375, 625),
    ("fiu-homes-1.txt", 0, 1000), ("fiu-homes-2.txt", 88, 912),
    ("msr-hm_0-1k.csv", 508, 492), ("msr-wdev_1.csv", 0, 1055),
    ("cloudPhysicsIO.csv.gz", 46974, 66898), ("cloudPhysicsIO.txt.gz", 113872, 0),
    ("blkparse-nvme0n1.txt", 0, 225), ("debian-boot.txt", 1532, 170),
])
def test_each_loads(name, reads, writes):
    lines = run(DEJA, "trace", "dump", PUBLIC_TRACES / name).stdout.splitlines()
    counts = collections.Counter(line.split()[2] for line in lines)
    assert (counts["read"], counts["write"]) == (reads, writes)


@pytest.mark.parametrize("action, writes", [("Q", 225), ("D", 119), ("C", 119)])
def test_each_blkparse_action_carries_the_same_sectors(action, writes):
    lines = (PUBLIC_TRACES / "blkparse-nvme0n1.txt").read_text().splitlines(True)
    found = records("-", input="".join(line for line in lines if f" {action} " in line))
    sizes = [record["length_bytes"] for record in found if record["op"] == "write"]
    assert (len(sizes), sum(sizes) // 512, len(found) - len(sizes)) == (writes, 2308, 23)


@pytest.mark.parametrize("name, references, policy, hits", [
    ("cloudPhysicsIO.txt.gz", 113872, "lru", {128: 14461, 1024: 19056}),
    ("trace-oltp.trc.bin.gz", 914145, "lru", {1000: 300122, 2000: 388235, 5000: 490443}),
    ("trace-oltp.trc.bin.gz", 914145, "arc", {1000: 356015, 2000: 421200, 5000: 505080}),
])
@pytest.mark.slow
def test_reference_hits(name, references, policy, hits):
    runs = sim(PUBLIC_TRACES / name, "--policy", policy,
               "--blocks", ",".join(map(str, hits)))["runs"]
    assert {run["blocks"]: run["total"]["read_hits"] for run in runs} == hits
    assert {run["total"]["read_blocks"] for run in runs} == {references}


@pytest.mark.parametrize("name, addresses, hashes, silent", [
    ("fiu-mail-10k.raw", 9202, 9111, 61), ("fiu-mail-1k.txt", 981, 997, 0),
    ("fiu-homes-1.txt", 461, 634, 135),
])
def test_fiu_figures(name, addresses, hashes, silent):
    found = records(PUBLIC_TRACES / name)
    assert len({record["offset_bytes"] for record in found}) == addresses
    assert len({tuple(record["digests"]) for record in found}) == hashes
    assert total(PUBLIC_TRACES / name, "--blocks", 100000)["silent_writes"] == silent
