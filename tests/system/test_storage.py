"""LUNs on block devices, on odd files, and on disks that fill up."""

import os
import random

import pytest

from harness import KiB, MiB, run
from harness.libiscsi import Lun, ScsiError

OUT_OF_SPACE = (0x7, 0x27, 0x07)

both_write_modes = pytest.mark.parametrize("write", ["through", "back"])


def churn(url, original):
    """Unaligned reads, writes and unmaps, all checked. Returns what the disk must now hold."""
    chance, model = random.Random(8), bytearray(original)
    with Lun(url) as lun:
        assert lun.size_bytes == len(model)
        sector = lun.sector_bytes
        for _ in range(300):
            size = sector * chance.choice([1, 2, 7, 8, 33, 200])
            last = len(model) - size
            offset = chance.choice([last, *chance.choices(range(0, last, sector), k=9)])
            action = chance.random()
            if action < 0.4:
                assert lun.read(offset, size) == model[offset:offset + size]
            elif action < 0.9:
                model[offset:offset + size] = data = chance.randbytes(size)
                lun.write(offset, data, fua=action < 0.45)
            else:
                model[offset:offset + size] = bytes(size)
                lun.unmap(offset, size)
        assert lun.read() == model
    return model


@pytest.fixture
def loop_device():
    devices = []

    def attach(path, sector_bytes):
        done = run("losetup", "--find", "--show", "--sector-size", sector_bytes, path, status=None)
        if done.returncode:
            pytest.skip(f"no loop device: {done.stderr}")
        devices.append(done.stdout.strip())
        return devices[-1]

    yield attach
    for device in devices:
        run("losetup", "--detach", device)


@both_write_modes
@pytest.mark.parametrize("block", [512, 4096])
def test_a_file_that_ends_inside_a_block(dejad, disk, block, write):
    path = disk(size_bytes=8 * MiB + 1536, seed=9)
    original = path.read_bytes()
    daemon = dejad("--cache", "4M", "--set", f"cache.block={block}",
                   "--set", f"lun.write={write}", path)
    expected = churn(daemon.url(), original)
    daemon.stop()
    assert path.read_bytes() == expected


@both_write_modes
@pytest.mark.parametrize("device_sector, lun_sector, block",
                         [(512, 512, 4096), (4096, 4096, 4096), (4096, 512, 4096),
                          (4096, 512, 512)])
def test_a_block_device(loop_device, dejad, disk, device_sector, lun_sector, block, write):
    path = disk(size_bytes=8 * MiB, seed=10)
    original = path.read_bytes()
    daemon = dejad("--cache", "4M", "--set", f"cache.block={block}", "--set", f"lun.write={write}",
                   "--set", f"lun.sector={lun_sector}", loop_device(path, device_sector))
    expected = churn(daemon.url(), original)
    daemon.stop()
    assert path.read_bytes() == expected


def test_a_block_device_is_kept_from_other_writers(loop_device, dejad, disk):
    device = loop_device(disk(), 512)
    dejad(device)
    assert "in use" in run("mke2fs", "-q", device, status=1).stderr
    with pytest.raises(AssertionError, match=f"(?s)exited with 1.*{device}"):
        dejad(device)


@pytest.fixture
def nearly_full(namespace, dejad, disk, tmp_path):
    """start(write) serves LUN 0 from a disk with 1 MiB left, and LUN 1 from a roomy one."""
    folder = namespace.add_small_disk(tmp_path / "small", 8 * MiB)
    (folder / "ballast").write_bytes(b"x" * 7 * MiB)
    (folder / "thin.img").touch()
    os.truncate(folder / "thin.img", 4 * MiB)
    return folder, lambda write: dejad(
        "--set", f"lun.write={write}", tmp_path / "small/thin.img", disk(),
        wrapper=namespace.mounts_wrapper)


def assert_out_of_space(command, *arguments, **options):
    with pytest.raises(ScsiError) as failure:
        command(*arguments, **options)
    assert failure.value.sense == OUT_OF_SPACE


def assert_still_serves(url):
    with Lun(url) as lun:
        lun.write(0, b"y" * 64 * KiB, fua=True)
        assert lun.read(0, 64 * KiB) == b"y" * 64 * KiB


def test_a_full_disk_fails_the_write_through(nearly_full):
    folder, start = nearly_full
    daemon, data = start("through"), random.Random(11).randbytes(4 * MiB)
    with Lun(daemon.url()) as lun:
        lun.write(0, data[:900 * KiB])
        # The second try must not pass as a write of what is already there.
        for _ in range(2):
            assert_out_of_space(lun.write, 900 * KiB, data[900 * KiB:])
        stored = (folder / "thin.img").read_bytes()
        assert lun.read() == stored and stored.startswith(data[:900 * KiB])
        assert_still_serves(daemon.url(1))

        (folder / "ballast").unlink()
        lun.write(0, data)
        lun.flush()
    assert (folder / "thin.img").read_bytes() == data
    assert "space" in daemon.log


def test_a_full_disk_keeps_write_back_data_until_there_is_room(nearly_full):
    folder, start = nearly_full
    daemon, data = start("back"), random.Random(12).randbytes(4 * MiB)
    with Lun(daemon.url()) as lun:
        lun.write(0, data)
        for _ in range(2):
            assert_out_of_space(lun.flush)
        assert_out_of_space(lun.write, 0, data, fua=True)
        assert lun.read() == data
        assert daemon.stats()["cache"]["dirty_bytes"] >= 3 * MiB
        assert_still_serves(daemon.url(1))

        (folder / "ballast").unlink()
        lun.flush()
    assert (folder / "thin.img").read_bytes() == data
    assert daemon.stats()["cache"]["dirty_bytes"] == 0
