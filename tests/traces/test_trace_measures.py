"""The optimal bound, HCCache's measures, and the comparison of techniques."""

import random

import pytest

from harness import BUILD, DEJA, ROOT, run
from trace_tools import fiu, sim


def simulate(tmp_path, text, *options):
    (tmp_path / "trace").write_text(text)
    return sim(tmp_path / "trace", *options)["runs"]


def most_hits(accesses, room):
    """Tries every choice of victim. An access is (key, whether finding it counts as a hit)."""
    best = {frozenset(): 0}
    for key, counts in accesses:
        after = {}
        for held, hits in best.items():
            full = key not in held and len(held) == room
            for kept in [held - {victim} for victim in held] if full else [held]:
                after[kept | {key}] = max(after.get(kept | {key}, 0),
                                          hits + (counts and key in held))
        best = after
    return max(best.values())


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_is_the_best_of_all_choices(tmp_path, seed):
    rng = random.Random(seed)
    disk, requests, accesses = {}, [], {"address": [], "content": []}
    for _ in range(300):
        op, block = rng.choice("RRRW"), rng.randrange(9)
        counts = op == "R" and block in disk
        if not counts:
            disk[block] = rng.randrange(1, 8)
        requests.append((op, block, disk[block]))
        accesses["address"].append((block, counts))
        accesses["content"].append((disk[block], counts))
    runs = simulate(tmp_path, fiu(requests), "--blocks", "1,2,3,5", "--index", "content,address",
                    "--policy", "optimal")
    assert len(runs) == 8
    for one in runs:
        assert one["total"]["read_hits"] == most_hits(accesses[one["index"]], one["blocks"])


def test_the_bound_on_a_long_loop(tmp_path):
    (one,) = simulate(tmp_path, "1\n2\n3\n" * 40000, "--blocks", 2, "--policy", "optimal")
    assert one["total"] == {"read_blocks": 120000, "read_hits": 59999}


def test_no_policy_beats_the_bound_with_longer_requests(tmp_path):
    rng = random.Random(5)
    text = "".join(f"{i} {rng.choice('RRW')} {rng.randrange(3000)} {rng.randrange(1, 200)}\n"
                   for i in range(3000))
    optimal, *others = simulate(tmp_path, text, "--blocks", 100,
                                "--policy", "optimal,lru,arc,s3fifo")
    for other in others:
        assert other["total"]["read_blocks"] == optimal["total"]["read_blocks"]
        assert 0 < other["total"]["read_hits"] < optimal["total"]["read_hits"]
    table = run(DEJA, "sim", tmp_path / "trace", "--policy", "Belady").stdout
    assert [line.split()[-1] for line in table.splitlines() if "optimal" in line] == ["-"]


def interleaved(files):
    """Files of four blocks, read a block from each in turn."""
    return "".join(f"0 R {800 * file + 8 * block} 8\n"
                   for block in range(4) for file in range(files))


@pytest.mark.parametrize("files", [1, 3])
def test_block_distance_counts_the_blocks_between(tmp_path, files):
    (one,) = simulate(tmp_path, interleaved(files), "--blocks", 100, "--policy", "lru")
    assert one["abd"] == files


def test_efficiency_follows_the_modelled_latency(tmp_path):
    (one,) = simulate(tmp_path, "0 R 0 2048\n" * 3)
    seconds = 3 * (100e-6 + 1 / 1024) + 5e-3
    assert (one["ecdal"], one["ecdab"]) == pytest.approx((1 / seconds, 3 / seconds))
    table = run(DEJA, "sim", tmp_path / "trace", "--set", "cache.group=0,64K").stdout
    assert "ABD  ECDAL  ECDAB" in table


@pytest.mark.parametrize("policy", ["arc", "s3fifo"])
def test_a_scan_by_sectors_spares_the_hot_set(tmp_path, policy):
    hot = "".join(f"0 R {24 * block} 8\n" for block in range(100))
    scan = "".join(f"0 R {10000 + sector} 1\n" for sector in range(8 * 2048))
    before, after = (simulate(tmp_path, text, "--size", "2M", "--policy", policy)[0]["total"]
                     for text in (hot * 4 + scan, hot * 4 + scan + hot))
    assert after["read_hits"] - before["read_hits"] == 100


@pytest.mark.slow
def test_the_script_prints_the_tables(tmp_path):
    for name in "clones", "separate":
        (tmp_path / name).mkdir()
        (tmp_path / name / "trace").write_text(fiu([("R", 3 * i, i + 1) for i in range(50)] * 2))
    tables = run(ROOT / "tools/compare-techniques", "--build", BUILD, tmp_path,
                 f"{tmp_path / 'clones/trace'}=1M").stdout
    assert "| Copies: content |" + " 50.0% |" * 5 in tables
    assert "| Separate: address |" + " 100.0% |" * 5 in tables
    assert "| `policy = arc` |" + " 50.0%, +0%, +0% |" * 4 in tables
    assert "| `delta = on` |" + " no data |" * 4 in tables
