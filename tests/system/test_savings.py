"""What the cache saves. Disk traffic is taken from the kernel, not from dejad's counters."""

import os
import random

import pytest

from harness import SANITIZED, KiB, MiB, run
from harness.libiscsi import Lun

# /proc/PID/io also counts file system metadata, and pages of the program itself.
OVERHEAD_BYTES = 512 * KiB


def write_copies(folder, data, count):
    """Full copies, on the disk and not in the page cache."""
    paths = [folder / f"copy{number}.img" for number in range(count)]
    for path in paths:
        with open(path, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    return paths


def page_cache_bytes(paths):
    return sum(map(int, run("fincore", "-bno", "RES", *paths).stdout.split()))


class Growth:
    """How far the kernel's I/O counters and dejad's totals rose while it was entered."""

    def __init__(self, daemon):
        self._daemon = daemon

    def _now(self):
        return self._daemon.stats()["total"] | self._daemon.proc("io")

    def __enter__(self):
        self._start = self._now()
        return self

    def __exit__(self, *_):
        self.__dict__ |= {name: value - self._start[name] for name, value in self._now().items()}


def read_all(daemon, contents, **options):
    for number, data in enumerate(contents):
        with Lun(daemon.url(number)) as lun:
            assert lun.read(**options) == data


@pytest.mark.slow
def test_ten_copies_fit_where_one_would(dejad, disk, tmp_path, figure):
    original = disk("original.img", 64 * MiB, seed=1)
    copies = write_copies(tmp_path, original.read_bytes(), 10)
    daemon = dejad("--cache", "96M", "--nic", "0", *copies)

    def one_pass():
        with Growth(daemon) as growth:
            for number in range(10):
                run("qemu-img", "compare", "-f", "raw", "-F", "raw", original, daemon.url(number))
        return growth

    first, second = one_pass(), one_pass()
    resident, page_cache = daemon.proc("status")["VmHWM"], page_cache_bytes(copies)
    figure(f"disk reads {first.read_bytes} bytes (dejad counts {first.backend_read_bytes}), "
           f"then {second.read_bytes}; peak resident {resident / MiB:.1f} MiB, "
           f"page cache {page_cache / MiB:.1f} MiB")
    assert first.backend_read_bytes == 640 * MiB
    assert first.read_bytes == pytest.approx(first.backend_read_bytes, abs=OVERHEAD_BYTES)
    assert second.read_bytes == second.backend_read_bytes == 0
    assert second.read_hits == second.read_blocks >= 640 * MiB // 4096
    assert page_cache + (0 if SANITIZED else resident) <= (96 + 64) * MiB


@pytest.mark.parametrize("write", ["through", "back"])
def test_only_changed_blocks_reach_the_disk(dejad, tmp_path, write, figure):
    data = bytearray(random.Random(2).randbytes(32 * MiB))
    path, = write_copies(tmp_path, data, 1)
    daemon = dejad("--set", f"lun.write={write}", path)

    def rewrite():
        with Growth(daemon) as growth, Lun(daemon.url()) as lun:
            lun.write(0, data)
            lun.flush()
        return growth

    read_all(daemon, [data])
    same = rewrite()
    for offset in range(12345, len(data), 256 * KiB):
        data[offset] ^= 1
    changed = rewrite()
    figure(f"32 MiB rewritten: {same.write_bytes} bytes to disk when the same, "
           f"{changed.write_bytes} with a byte changed in every 256 KiB")
    assert same.write_bytes == same.backend_write_bytes == 0
    assert same.silent_writes == same.write_blocks == 8192
    assert changed.silent_writes == 8192 - 128
    assert 128 * 4096 <= changed.backend_write_bytes <= changed.write_bytes < 2 * MiB
    daemon.stop()
    assert path.read_bytes() == data


@pytest.mark.parametrize("index, least, most", [("content", 0.99, 1), ("address", 0, 0.25)])
def test_clones_share_the_nic_tier_only_by_content(dejad, tmp_path, index, least, most, figure):
    data = random.Random(3).randbytes(4 * MiB)
    daemon = dejad("--nic", "8M", "--set", f"nic.index={index}", *write_copies(tmp_path, data, 10))
    for _ in range(3):
        read_all(daemon, [data] * 10, request_bytes=64 * KiB)
    with Growth(daemon) as warm:
        read_all(daemon, [data] * 10, request_bytes=64 * KiB)
    saved = 1 - warm.pci_bytes / warm.pci_baseline_bytes
    figure(f"{saved:.2%} of modelled PCI bytes saved")
    assert warm.pci_baseline_bytes == pytest.approx(640 * (48 + 48 + 64 * KiB), abs=8 * KiB)
    assert warm.pci_baseline_bytes - warm.pci_bytes == warm.nic_read_hits * 4096
    assert least <= saved < most


def test_an_address_index_shares_nothing(dejad, tmp_path):
    data = random.Random(4).randbytes(4 * MiB)
    copies = write_copies(tmp_path, data, 4)
    reread = {}
    for index in "content", "address":
        daemon = dejad("--cache", "8M", "--nic", "0", "--set", f"cache.index={index}", *copies)
        read_all(daemon, [data] * 4)
        with Growth(daemon) as second:
            read_all(daemon, [data] * 4)
        reread[index] = second.backend_read_bytes
        daemon.stop()
    assert reread["content"] == 0 and reread["address"] >= 8 * MiB


def test_content_is_shared_only_within_a_group(dejad, tmp_path):
    data = random.Random(5).randbytes(1 * MiB)
    groups = ["red", "red", "blue", "blue"]
    daemon = dejad(config="[target t]\n" + "".join(
        f"[lun {path.stem}]\npath = {path}\nshare = {group}\n"
        for path, group in zip(write_copies(tmp_path, data, 4), groups)))
    contents = []
    for number in range(4):
        with Lun(daemon.url(number)) as lun:
            assert lun.read() == data
        contents.append(daemon.stats()["cache"]["contents"])
    assert contents == [256, 256, 512, 512]

    with Lun(daemon.url(0)) as lun:
        lun.write(512, b"x" * 512)
    read_all(daemon, [data[:512] + b"x" * 512 + data[1024:], data, data, data])


@pytest.mark.parametrize("block, contents", [(512, 2048), (4096, 512)])
def test_small_blocks_find_shifted_content_and_smaller_changes(dejad, tmp_path, block, contents):
    data = random.Random(6).randbytes(1 * MiB)
    disks = {"straight.img": data, "shifted.img": data[512:] + data[:512]}
    for name, content in disks.items():
        (tmp_path / name).write_bytes(content)
    daemon = dejad("--set", f"cache.block={block}", *disks)
    read_all(daemon, disks.values())
    assert daemon.stats()["cache"]["contents"] == contents

    with Growth(daemon) as growth, Lun(daemon.url()) as lun:
        lun.write(0, data[:5120] + b"x" * 512 + data[5632:64 * KiB])
    assert growth.silent_writes == 64 * KiB // block - 1
    assert 512 <= growth.backend_write_bytes <= block
