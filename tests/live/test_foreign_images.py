"""Images of other programs, given where a raw one belongs."""

import re

import pytest

from harness import DEJAD, MiB, run
from harness.libiscsi import Lun


def make(path, kind, *options):
    run("qemu-img", "create", "-f", kind, *options, path, "4M")
    return path


def refusal(tmp_path, *arguments):
    return run(DEJAD, "--check", "--state", tmp_path / "state", "--control", "control.sock",
               *arguments, status=1, cwd=tmp_path).stderr


@pytest.mark.parametrize("kind, options", [("qcow2", []), ("vhdx", []), ("vmdk", []),
                                           ("vmdk", ["-o", "subformat=monolithicFlat"])])
def test_the_refusal_has_a_line_that_converts(tmp_path, dejad, kind, options):
    path = make(tmp_path / "it's a $disk", kind, *options)
    run("qemu-io", "-f", kind, "-c", "write -P 7 0 512", path)
    run("sh", "-c", re.search("`(qemu-img .*?)`", refusal(tmp_path, path))[1])
    with Lun(dejad(f"{path}.raw").url()) as lun:
        assert lun.read() == bytes([7] * 512).ljust(4 * MiB, b"\0")


def test_a_base_is_checked_too(tmp_path):
    base = make(tmp_path / "base", "vmdk")
    assert "is a vmdk image" in refusal(tmp_path, "--set", f"lun.base={base}", "overlay")


def test_the_config_can_say_that_it_is_raw(tmp_path, dejad):
    path = make(tmp_path / "a.img", "vmdk")
    with Lun(dejad("--set", "lun.format=raw", path).url()) as lun:
        assert lun.read() == path.read_bytes()


@pytest.mark.parametrize("flags", [[], ["--set", "lun.serial=given"]])
def test_a_header_from_a_guest_does_not_stop_the_next_start(tmp_path, dejad, disk, flags):
    image = make(tmp_path / "image", "qcow2").read_bytes()
    daemon = dejad(*flags, path := disk())
    with Lun(daemon.url()) as lun:
        lun.write(0, image[:4096])
    daemon.kill()
    with Lun(daemon.start().url()) as lun:
        assert lun.read(0, 4096) == image[:4096]
    daemon.stop()
    path.write_bytes(image)
    with pytest.raises(AssertionError, match="is a qcow2 image"):
        daemon.start()
