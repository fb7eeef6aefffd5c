"""deja trace stats, against published figures and against a plain model."""

import collections
import random

import pytest

from harness import DEJA, SANITIZED, run
from workloads import BLOCK, ZEROS, figures, fiu_line, msr_line, public, refusal, save


def stats(*words, **options):
    return figures("trace", "stats", *words, **options)


@pytest.mark.parametrize("name, expected", {
    "fiu-mail-10k.raw": [8896, 1102, 9202, 9111, 61],
    "fiu-mail-1k.txt": [375, 625, 981, 997, 0],
    "fiu-homes-1.txt": [0, 1000, 461, 634, 135],
}.items())
def test_the_fiu_figures_are_reproduced(name, expected):
    got = stats(public(name))
    assert [got[key] for key in ("read_requests", "write_requests", "distinct_addresses",
                                 "distinct_contents", "silent_writes")] == expected


@pytest.mark.parametrize("name, reads, writes", [
    ("fiu-homes-2.txt", 88, 912), ("msr-hm_0-1k.csv", 508, 492), ("msr-wdev_1.csv", 0, 1055),
    ("cloudPhysicsIO.csv.gz", 46974, 66898), ("blkparse-nvme0n1.txt", 0, 225),
    ("debian-boot.txt", 1532, 170)])
def test_the_other_public_traces_are_counted(name, reads, writes):
    got = stats(public(name))
    assert (got["read_requests"], got["write_requests"]) == (reads, writes)


def test_reuse_distances_give_the_reference_lru_hits():
    got = stats(public("cloudPhysicsIO.txt.gz"))
    histogram = got["by_address"]["read_reuse"]["histogram"]
    assert [sum(bucket["count"] for bucket in histogram if bucket["below_blocks"] <= size)
            for size in (128, 1024)] == [14461, 19056]
    assert (got["distinct_addresses"], got["seconds"]) == (48974, None)


Use = collections.namedtuple("Use", "op block content device time_ns")


def check_usage(got, uses, key, period_ns):
    stack, distances = [], {"R": [], "W": []}
    touched, read = collections.defaultdict(set), collections.defaultdict(set)
    for use in uses:
        if key(use) in stack:
            distances[use.op].append(stack.index(key(use)))
            stack.remove(key(use))
        stack.insert(0, key(use))
        touched[use.time_ns // period_ns].add(key(use))
        read[use.time_ns // period_ns].update([key(use)] * (use.op == "R"))
    for op, reuse in ("R", got["read_reuse"]), ("W", got["write_reuse"]):
        assert reuse["mean_blocks"] == pytest.approx(sum(distances[op]) / len(distances[op]))
        assert collections.Counter(2 ** each.bit_length() for each in distances[op]) == {
            each["below_blocks"]: each["count"] for each in reuse["histogram"] if each["count"]}
    assert 8 <= len(got["working_sets"]) == max(touched) + 1
    for i, period in enumerate(got["working_sets"]):
        overlap = pytest.approx(len(read[i] & touched[i - 1]) / len(read[i])) if i else None
        assert period == {"blocks": len(touched[i]), "read_blocks": len(read[i]),
                          "overlap": overlap}
    counts = sorted(collections.Counter(map(key, uses)).values(), reverse=True)
    for point in got["popularity"]:
        assert 0 <= point["blocks"] - len(counts) * point["top_percent"] / 100 < 1
        assert point["share"] == pytest.approx(sum(counts[:point["blocks"]]) / len(uses))


@pytest.mark.parametrize("seed", [1, 2])
def test_every_figure_matches_a_plain_model(tmp_path, seed):
    chance = random.Random(seed)
    uses = []
    for i in range(12000):
        device, block = i % 3, int(chance.expovariate(1 / 60)) + i // 100
        content = chance.choice([ZEROS, block, block, (block, device), chance.randrange(500)])
        uses.append(Use(chance.choice("RRW"), block, content, device, i * 7_000_000))
    got = stats("-", input="".join(fiu_line(*use) for use in uses))

    held, holders, counts = {}, collections.defaultdict(set), collections.Counter()
    for op, block, content, device, _ in uses:
        counts["silent_writes"] += op == "W" and held.get((device, block)) == content
        counts["duplicate_reads" if op == "R" else "duplicate_writes"] += bool(
            holders[content] - {(device, block)})
        counts["zero_blocks"] += content == ZEROS
        held[device, block] = content
        holders[content].add((device, block))
    assert {key: got[key] for key in counts} == counts
    assert (got["distinct_addresses"], got["distinct_contents"]) == (len(held), len(holders))
    data = [content for content in held.values() if content != ZEROS]
    assert got["static_similarity"] == pytest.approx(len(data) / len(set(data)))
    sets = [{use.content for use in uses if use.device == i} - {ZEROS} for i in range(3)]
    assert got["common_contents"] == [[len(a & b) for b in sets] for a in sets]

    timeline = got["timeline"]
    slots = collections.Counter(use.time_ns // int(timeline["slot_length"] * 1e9) for use in uses)
    assert dict(enumerate(slot["read_requests"] + slot["write_requests"]
                          for slot in timeline["slots"])) == slots
    period_ns = int(timeline["period_length"] * 1e9)
    check_usage(got["by_address"], uses, lambda use: (use.device, use.block), period_ns)
    check_usage(got["by_content"], uses, lambda use: use.content, period_ns)


def test_a_trace_without_content_says_so_and_counts_each_block_touched(tmp_path):
    trace = save(tmp_path, [msr_line("R", 3584, 1024), msr_line("W", 4608, 3 * BLOCK, 2)])
    got = stats(trace)
    assert (got["read_blocks"], got["write_blocks"], got["distinct_addresses"]) == (2, 4, 5)
    assert (got["unaligned_requests"], got["sequential_requests"], got["seconds"]) == (2, 1, 2)
    assert got["sizes"] == [{"up_to_bytes": 1024, "reads": 1, "writes": 0},
                            {"up_to_bytes": 16384, "reads": 0, "writes": 1}]
    assert got["content_available"] is False
    assert got["distinct_contents"] is got["silent_writes"] is got["by_content"] is None
    assert "results are unavailable" in run(DEJA, "trace", "stats", trace).stdout


def test_names_are_printed_without_control_characters(tmp_path):
    trace = save(tmp_path, [fiu_line("R", 1, 1, process="a\x1b[2J\udcff")])
    assert stats(trace)["initiators"][0]["name"] == r"a\x1b[2J\xff"
    assert r"a\x1b[2J\xff" in run(DEJA, "trace", "stats", trace).stdout


def test_devices_past_the_matrix_still_count(tmp_path):
    got = stats(save(tmp_path, [fiu_line("R", 1, "same", device) for device in range(70)]))
    assert (len(got["devices"]), got["static_similarity"]) == (70, 70)
    assert got["common_contents"] == [[1] * 64] * 64


def test_a_bad_line_gives_no_figures_unless_it_is_skipped(tmp_path):
    trace = save(tmp_path, [fiu_line("R", 1, 1), "oops\n", fiu_line("R", 2, 1)])
    assert "trace.txt:2" in refusal("trace", "stats", trace)
    got = stats(trace, "--skip-bad")
    assert (got["read_requests"], got["skipped_lines"]) == (2, 1)


@pytest.mark.skipif(SANITIZED, reason="sanitizers hold on to freed memory")
def test_memory_does_not_grow_with_the_length(tmp_path):
    # Four million block accesses, in less address space than eight bytes for each would take.
    lines = [msr_line("R", i * 7 % 100 << 20, 1 << 20, i) for i in range(16000)]
    done = run("prlimit", f"--data={16 << 20}", DEJA, "trace", "stats", save(tmp_path, lines))
    assert "25,600" in done.stdout
