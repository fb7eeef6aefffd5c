"""Studying and replaying what dejad itself recorded."""

import random
import shutil

import pytest

from harness import DEJA, KiB, MiB, run
from harness.libiscsi import Lun
from workloads import BLOCK, figures, refusal


def record(dejad, images, work, *settings):
    daemon = dejad(*images, *(f"--set={each}" for each in ["lun.trace=data", *settings]))
    for number in range(len(images)):
        with Lun(daemon.url(number)) as lun:
            work(lun, random.Random(number))
    daemon.stop()
    return daemon.state / "traces"


def churn(lun, chance):
    def check(error):
        assert error is None

    for _ in range(300):
        size = chance.choice([512, 1536, BLOCK, 68 * KiB, 600 * KiB])
        offset = chance.randrange((lun.size_bytes - size) // 512) * 512
        action = chance.random()
        if action < 0.7:
            lun.start_write(offset, chance.randbytes(size), check, fua=action < 0.1)
            lun.wait(8)
        elif action < 0.8:
            lun.unmap(offset, size)
        elif action < 0.95:
            lun.read(offset, size)
        else:
            lun.flush()
    lun.wait()


@pytest.mark.parametrize("settings", [[], ["lun.write=back", "cache.block=512", "cache.size=1M"]])
def test_replaying_onto_the_starting_images_gives_identical_disks(dejad, disk, settings):
    images = [disk(f"disk{i}.img", 2 * MiB, seed=i) for i in range(2)]
    copies = [shutil.copy(image, image.with_suffix(".copy")) for image in images]
    traces = record(dejad, images, churn, *settings)
    daemon = dejad(*copies)
    got = figures("replay", traces, daemon.url(0), daemon.url(1), "--destroy-data")
    assert got["recorded_data_writes"] == got["write_requests"] > 300
    assert got["unmap_requests"] and got["flush_requests"] and got["requests"] >= 600
    for image, copy in zip(images, copies):
        run("cmp", image, copy)

    coarse = dejad(disk(), "--set", "lun.sector=4096").url()
    assert "too large" in refusal("replay", traces, coarse, coarse, "--destroy-data")


def test_prepare_stands_in_for_the_starting_image(dejad, disk):
    def work(lun, _):
        lun.write(BLOCK + 512, b"x" * 512)
        lun.read(512)

    image, blank = disk("a.img", MiB + 512, seed=1), disk("b.img", MiB + 512)
    traces = record(dejad, [image], work)
    figures("replay", traces, dejad(blank).url(), "--destroy-data", "--prepare")
    run("cmp", image, blank)


def test_an_unmap_changes_which_writes_are_silent(dejad, disk):
    def work(lun, _):
        data = b"x" * BLOCK
        lun.write(0, data * 16)
        lun.unmap(3 * BLOCK, 9 * BLOCK + 512)
        lun.unmap(100 * BLOCK, 100 * BLOCK)
        lun.write(0, data * 16)  # silent but for blocks 3 to 12
        lun.write(198 * BLOCK, bytes(4 * BLOCK))  # two are known to be zeros already

    got = figures("trace", "stats", record(dejad, [disk(seed=1)], work))
    assert (got["silent_writes"], got["unmap_requests"], got["static_similarity"]) == (8, 2, 16)


def test_a_trace_of_no_requests(dejad, disk):
    traces = record(dejad, [disk()], lambda lun, _: lun.flush())
    assert "flushes 1" in run(DEJA, "trace", "stats", traces).stdout
    assert "no reads or writes" in refusal("report", traces, "--json")


def test_the_report_tries_deltas_only_on_recorded_data(dejad, disk):
    images = [disk(f"{i}.img", MiB, seed=1) for i in range(6)]
    for number, image in enumerate(images):
        data = bytearray(image.read_bytes())
        data[100::BLOCK] = [number] * (MiB // BLOCK)
        image.write_bytes(data)

    def report(mode):
        daemon = dejad(*images, "--set", f"lun.trace={mode}")
        for number in [*range(6)] * 4:
            with Lun(daemon.url(number)) as lun:
                lun.read()
        daemon.stop()
        return figures("report", daemon.state / "traces", "--set", "cache.delta=on")

    deltas = report("data")["simulation"]["techniques"]["deltas"]
    assert deltas["on"]["total"]["read_hits"] > 2 * deltas["off"]["total"]["read_hits"]
    assert report("hashes")["simulation"]["techniques"]["deltas"]["on"] is None
