"""Backing files and devices: locks, alignment, holes and faults."""

import os
import random
import subprocess

import pytest

from harness import KiB, MiB, run
from harness.libiscsi import Lun, ScsiError

OUT_OF_SPACE = (7, 0x27, 0x07)


def scribble(daemon, before):
    """Write and unmap single sectors and odd runs, stop, and return what the disk must hold."""
    model, chance = bytearray(before), random.Random(1)
    with Lun(daemon.url()) as lun:
        for step in range(150):
            size = 512 * chance.randint(1, 24)
            last = len(model) - size
            offset = last if step < 2 else chance.randrange(0, last, 512)
            if step % 2:
                model[offset:offset + size] = data = chance.randbytes(size)
                lun.write(offset, data)
            else:
                model[offset:offset + size] = bytes(size)
                lun.unmap(offset, size)
        assert lun.read() == model
    daemon.stop()
    return model


@pytest.fixture
def device(disk):
    """A block device with 4096-byte sectors."""
    made = run("losetup", "--find", "--show", "--sector-size=4096", disk(size_bytes=MiB, seed=2),
               status=None)
    if made.returncode:
        pytest.skip(f"no loop device: {made.stderr}")
    yield made.stdout.strip()
    run("losetup", "--detach", made.stdout.strip())


@pytest.mark.parametrize("block", [512, 4096])
def test_file_with_a_short_last_block(dejad, disk, block):
    path = disk(size_bytes=MiB + 1536, seed=1)
    before = path.read_bytes()
    assert scribble(dejad("--set", f"cache.block={block}", path), before) == path.read_bytes()


@pytest.mark.parametrize("block, fallbacks", [(512, 1), (4096, 0)])
def test_device_with_large_sectors(device, dejad, block, fallbacks):
    with open(device, "rb") as file:
        before = file.read()
    daemon = dejad("--set", f"cache.block={block}", device)
    with pytest.raises(OSError, match="busy"):
        os.open(device, os.O_RDONLY | os.O_EXCL)
    after = scribble(daemon, before)
    with open(device, "rb") as file:
        assert file.read() == after
    assert daemon.log.count("goes through the page cache") == fallbacks


def test_file_system_with_neither_direct_io_nor_holes(tmp_path, namespace, dejad):
    outside = namespace.add_small_disk(folder := tmp_path / "ram", MiB)
    namespace.run("mount", "-t", "ramfs", "ram", folder)
    (outside / "a.img").write_bytes(before := os.urandom(MiB))
    daemon = dejad(folder / "a.img", wrapper=namespace.mounts_wrapper)
    assert scribble(daemon, before) == (outside / "a.img").read_bytes()
    assert daemon.log.count("refuses O_DIRECT") == 1


def test_unmap_frees_space(dejad, disk):
    path = disk(size_bytes=4 * MiB, seed=1)
    with Lun(dejad(path).url()) as lun:
        lun.unmap(MiB, 3 * MiB)
    assert MiB <= path.stat().st_blocks * 512 < MiB + 64 * KiB


def test_qemu_cannot_write_behind_the_cache(dejad, disk):
    writable, shared = disk("a.img"), disk("b.img")
    dejad(writable)
    dejad("--read-only", shared)
    dejad("--read-only", shared)
    for path, flags, status in [(writable, [], 1), (shared, [], 1), (shared, ["-r"], 0)]:
        done = run("qemu-io", "-f", "raw", *flags, "-c", "read 0 512", path, status=status)
        assert ("lock" in done.stderr) == bool(status)


@pytest.mark.slow
def test_file_that_qemu_has_open_is_refused(dejad, disk):
    with subprocess.Popen(["qemu-io", "-f", "raw", path := disk()], stdin=subprocess.PIPE,
                          stdout=subprocess.PIPE) as qemu:
        assert qemu.stdout.read(1)
        with pytest.raises(AssertionError, match="locked by another process"):
            dejad("--read-only", path)


def test_full_disk_is_logged_once_and_recovers(tmp_path, namespace, dejad):
    outside = namespace.add_small_disk(tmp_path / "small", MiB)
    (outside / "filler").write_bytes(bytes(MiB - 8 * KiB))
    daemon = dejad("--set", "lun.size=4M", tmp_path / "small/a.img",
                   wrapper=namespace.mounts_wrapper)
    data = os.urandom(64 * KiB)
    with Lun(daemon.url()) as lun:
        for _ in range(20):
            with pytest.raises(ScsiError) as failure:
                lun.write(0, data)
            assert failure.value.sense == OUT_OF_SPACE
        (outside / "filler").unlink()
        lun.write(0, data)
    assert daemon.log.count("a.img: write at byte 0 failed: No space left on device") == 1
    assert daemon.log.count("succeeded again") == 1
    assert "20 disk requests have failed" in daemon.deja("stats").stdout
    assert (outside / "a.img").read_bytes()[:len(data)] == data


def test_dirty_data_that_cannot_be_stored_fails_the_exit(tmp_path, namespace, dejad, disk):
    namespace.add_small_disk(tmp_path / "small", 64 * KiB)
    daemon = dejad("--set", "lun.size=4M", "--set", "lun.write=back", tmp_path / "small/a.img",
                   healthy := disk(size_bytes=4 * MiB), wrapper=namespace.mounts_wrapper)
    data = os.urandom(256 * KiB)
    for number in range(2):
        with Lun(daemon.url(number)) as lun:
            lun.write(0, data)
    daemon.stop(status=1)
    assert "LUN a: writes that were not flushed could not be stored" in daemon.log
    assert healthy.read_bytes()[:len(data)] == data
