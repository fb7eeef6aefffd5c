"""deja similarity: its counts, and whether dejad agrees with the size that it names."""

import random
import subprocess

import pytest

from harness import DEJA, GiB, MiB, ROOT, run
from workloads import BLOCK, figures, refusal


def image(folder, name, seeds, tail=b""):
    """A block for each seed; 0 gives zeros."""
    blocks = (random.Random(seed).randbytes(BLOCK) if seed else bytes(BLOCK) for seed in seeds)
    (folder / name).write_bytes(b"".join(blocks) + tail)
    return folder / name


def test_what_three_images_share(tmp_path):
    paths = [image(tmp_path, "a", [1, 2, 3, 3, 0]), image(tmp_path, "b", [0, 3, 1, 4], b"tail"),
             image(tmp_path, "c", [3]), image(tmp_path, "empty", [])]
    got = figures("similarity", *paths)
    assert (got["blocks"], got["zero_blocks"], got["distinct_contents"]) == (11, 2, 5)
    assert (got["bytes"], got["static_similarity"]) == (10 * BLOCK + 4, 9 / 5)
    assert got["common_contents"] == [[3, 2, 1, 0], [2, 4, 1, 0], [1, 1, 1, 0], [0, 0, 0, 0]]
    assert [each["own_contents"] for each in got["images"]] == [1, 2, 0, 0]
    assert "44.4% of the data is duplicate" in run(DEJA, "similarity", *paths).stdout


def test_smaller_blocks_find_shifted_data(tmp_path):
    first = image(tmp_path, "a", [1, 2])
    (tmp_path / "b").write_bytes(bytes(512) + first.read_bytes())
    assert figures("similarity", first, tmp_path / "b")["common_contents"][0] == [2, 0]
    assert figures("similarity", first, tmp_path / "b",
                   "--block", 512)["common_contents"][0] == [16, 16]


def test_holes_are_not_read(disk):
    path = disk(size_bytes=2048 * GiB)
    with open(path, "r+b") as file:
        for offset in 100 * GiB + 5, 900 * GiB + 5:
            file.seek(offset)
            file.write(b"data")
    got = figures("similarity", path, timeout=30)
    assert (got["bytes"], got["blocks"] - got["zero_blocks"]) == (2048 * GiB, 2)
    assert got["distinct_contents"] == 1


def test_an_image_may_come_from_a_pipe(tmp_path):
    path = image(tmp_path, "a", range(200), b"tail")
    with subprocess.Popen(["cat", path], stdout=subprocess.PIPE) as cat:
        got = figures("similarity", path, "/dev/stdin", stdin=cat.stdout)
    assert got["common_contents"] == [[200, 200], [200, 200]]


@pytest.mark.parametrize("index, key", [("content", "cache_bytes"),
                                        ("address", "address_cache_bytes")])
def test_the_cache_that_it_names_holds_the_images_and_a_smaller_does_not(dejad, disk, index, key):
    paths = [disk(f"{i}.img", 16 * MiB, seed=i // 3) for i in range(4)]
    needed = figures("similarity", *paths)[key]

    def misses_when_warm(size_bytes):
        daemon = dejad("--cache", size_bytes, "--set", f"cache.index={index}", *paths)
        totals = []
        for _ in range(2):
            for lun in range(4):
                run(DEJA, "bench", "--once", "--size", "256K", "--depth", 1, daemon.url(lun))
            totals.append(daemon.stats()["total"]["backend_read_bytes"])
        daemon.stop()
        return totals[1] - totals[0]

    assert misses_when_warm(needed) == 0
    assert misses_when_warm(needed * 9 // 10) > 0


def test_what_is_not_a_raw_image_is_refused(tmp_path):
    run("qemu-img", "create", "-f", "qcow2", tmp_path / "a.qcow2", "1M")
    assert "a.qcow2: is a qcow2 file" in refusal("similarity", tmp_path / "a.qcow2")
    assert figures("similarity", "--raw", tmp_path / "a.qcow2")["distinct_contents"]
    assert "is an overlay" in refusal("similarity", ROOT / "tests/samples/overlay-v1")
    assert "is a folder" in refusal("similarity", tmp_path)
    assert "missing: No such file" in refusal("similarity", tmp_path / "missing")
    assert "4096 or 512" in refusal("similarity", "--block", "1K", tmp_path, status=2)
    assert "name one or more" in refusal("similarity", status=2)
