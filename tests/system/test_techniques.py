"""What the policy and deltas keep in a given memory."""

import random

import pytest

from harness import SANITIZED, MiB, run
from test_savings import Growth, page_cache_bytes, write_copies

BLOCK = 4096


def read_and_check(daemon, number, path):
    run("qemu-img", "compare", "-T", "none", "-f", "raw", "-F", "raw", path, daemon.url(number))


@pytest.mark.slow
@pytest.mark.parametrize("settings, least, most", [([], 0.9, 1), (["cache.policy=lru"], 0, 0.1)],
                         ids=["defaults", "lru"])
def test_a_hot_set_outlasts_a_scan(dejad, disk, figure, settings, least, most):
    hot, cold = disk("hot.img", 16 * MiB, seed=1), disk("cold.img", 192 * MiB, seed=2)
    daemon = dejad("--cache", "48M", *(f"--set={setting}" for setting in settings), hot, cold)
    for _ in range(4):
        read_and_check(daemon, 0, hot)
    with Growth(daemon) as scan:
        read_and_check(daemon, 1, cold)
    with Growth(daemon) as again:
        read_and_check(daemon, 0, hot)
    kept = 1 - again.backend_read_bytes / (16 * MiB)
    figure(f"{kept:.1%} of the hot set is still cached")
    assert scan.backend_read_bytes >= 192 * MiB
    assert least <= kept <= most


def near_copy(original, rng):
    data = bytearray(original)
    for start in range(0, len(data), BLOCK):
        for _ in range(3):
            at = start + rng.randrange(BLOCK - 7)
            data[at:at + 8] = rng.randbytes(8)
    return data


@pytest.mark.slow
def test_eight_near_copies_fit_where_two_would(dejad, tmp_path, figure):
    rng = random.Random(3)
    original, paths = rng.randbytes(32 * MiB), []
    for number in range(8):
        (path,) = write_copies(tmp_path, near_copy(original, rng), 1)
        paths.append(path.rename(tmp_path / f"near{number}.img"))
    daemon = dejad("--cache", "64M", "--set", "cache.delta=on", *paths)
    for _ in range(4):
        with Growth(daemon) as last:
            for number, path in enumerate(paths):
                read_and_check(daemon, number, path)
    resident, page_cache = daemon.proc("status")["VmHWM"], page_cache_bytes(paths)
    figure(f"{last.read_hits / last.read_blocks:.1%} of the fourth pass hits; peak resident "
           f"{resident / MiB:.1f} MiB, page cache {page_cache / MiB:.1f} MiB")
    assert last.read_hits >= 0.9 * last.read_blocks >= 0.9 * 256 * MiB / BLOCK
    assert last.read_bytes <= 0.1 * 256 * MiB
    assert page_cache + (0 if SANITIZED else resident) <= (64 + 64) * MiB


def test_metadata_stays_within_2_percent_with_the_defaults(dejad, disk, figure):
    path = disk(size_bytes=64 * MiB, seed=4)
    daemon = dejad("--cache", "24M", path)
    for _ in range(2):
        read_and_check(daemon, 0, path)
    cache = daemon.stats()["cache"]
    figure(f"metadata takes {cache['metadata_bytes'] / cache['size_bytes']:.2%}")
    assert cache["data_bytes"] >= 0.95 * cache["size_bytes"]
    assert cache["metadata_bytes"] <= 0.02 * cache["size_bytes"]
