"""QEMU's own initiator, through qemu-img and qemu-io."""

import json
import random

import pytest

from harness import ROOT, KiB, MiB, run
from harness.capture import Capture

both_write_modes = pytest.mark.parametrize("write", ["through", "back"])

# qemu-io fails if a read differs from the pattern that -P gives.
PATTERN_ZERO_DISCARD = [
    "write -P 0xa5 0 8M", "read -P 0xa5 0 8M",
    "write -P 0x11 4607 1234", "write -f -P 0x22 12800 512",
    "read -P 0xa5 0 4607", "read -P 0x11 4607 1234", "read -P 0xa5 5841 6959",
    "read -P 0x22 12800 512",
    "write -z 1M 512k", "read -P 0 1M 512k", "read -P 0xa5 1536k 512k",
    "write -z -u 2M 1M", "read -P 0 2M 1M",
    "discard 4M 2M", "read -P 0 4M 2M", "read -P 0xa5 6M 2M",
    "aio_write -P 0x33 12M 1M", "aio_write -P 0x44 13M 1M", "aio_flush",
    "read -P 0x33 12M 1M", "read -P 0x44 13M 1M", "read -P 0 14M 2M",
]


def qemu_io(disk, commands, runner=run, **options):
    words = [word for command in commands for word in ("-c", command)]
    return runner("qemu-io", "--discard=unmap", *words, *disk, **options)


def raw(url):
    return ["-f", "raw", url]


def data_extents(url):
    extents = json.loads(run("qemu-img", "map", "--output=json", *raw(url)).stdout)
    return [(extent["start"], extent["length"]) for extent in extents if extent["data"]]


@pytest.fixture(scope="module")
def ext4_image(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ext4")
    files, image = folder / "files", folder / "ext4.img"
    files.mkdir()
    run("cp", "-r", ROOT / "cache", ROOT / "target", files)
    (files / "noise").write_bytes(random.Random(1).randbytes(12 * MiB + 123))
    run("mke2fs", "-q", "-t", "ext4", "-d", files, image, "32M")
    return image


@both_write_modes
def test_an_ext4_image_makes_the_round_trip(dejad, disk, ext4_image, write):
    # Old content, so that zeros must really be written; a small cache, so that it is evicted.
    path = disk(size_bytes=32 * MiB, seed=2)
    daemon = dejad("--cache", "8M", "--set", f"lun.write={write}", path)
    # It sends no flush with this cache mode, which leaves the last writes to SIGTERM.
    run("qemu-img", "convert", "-n", "-W", "-t", "unsafe", "-O", "raw", *raw(ext4_image),
        daemon.url())
    run("qemu-img", "compare", "-F", "raw", *raw(ext4_image), daemon.url())
    daemon.stop()
    run("cmp", ext4_image, path)
    run("e2fsck", "-fn", path)


@both_write_modes
@pytest.mark.parametrize("sector", [512, 4096])
def test_patterns_zeros_and_discards(dejad, disk, write, sector):
    path, local = disk(), disk("local.img")
    daemon = dejad("--set", f"lun.write={write}", "--set", f"lun.sector={sector}", path)
    qemu_io(raw(daemon.url()), PATTERN_ZERO_DISCARD)
    refused = qemu_io(raw(daemon.url()), ["read -P 0x12 0 512"], status=1)
    assert "verification failed" in refused.stdout
    daemon.stop()
    qemu_io(raw(local), PATTERN_ZERO_DISCARD)
    run("cmp", local, path)


@both_write_modes
def test_the_map_shows_holes(dejad, disk, write):
    path = disk(size_bytes=64 * MiB)
    daemon = dejad("--set", f"lun.write={write}", path)
    assert data_extents(daemon.url()) == []
    qemu_io(["-t", "unsafe", *raw(daemon.url())],
            ["write 1M 8M", "write 40M 64k", "discard 2M 4M", "write -z -u 8M 1M"])
    assert data_extents(daemon.url()) == [(1 * MiB, MiB), (6 * MiB, 2 * MiB), (40 * MiB, 64 * KiB)]
    daemon.stop()
    assert path.stat().st_blocks * 512 <= 3 * MiB + 128 * KiB


def test_a_read_only_lun_opens_only_for_reading(dejad, disk):
    url = dejad("--read-only", disk()).url()
    qemu_io(["-r", *raw(url)], ["read -P 0 0 1M"])
    assert "write protected" in qemu_io(raw(url), ["write 0 4k"], status=1).stderr


def test_qemu_cannot_write_behind_the_cache(dejad, disk):
    path = disk()
    dejad(path)
    assert "lock" in qemu_io(raw(path), ["write 0 4k"], status=1).stderr


@pytest.mark.slow
@pytest.mark.parametrize("digest", ["none", "crc32c"])
def test_tshark_finds_no_malformed_pdu(namespace, dejad, disk, tmp_path, digest, figure):
    daemon = dejad(wrapper=namespace.wrapper, config=f"""
        [target qemu]
        chap-user = client
        chap-secret = the-clients-secret
        [lun disk]
        path = {disk()}
        """)
    secret = tmp_path / "secret"
    secret.write_text("the-clients-secret")
    lun = ["--object", f"secret,id=chap,file={secret}", "--image-opts",
           f"driver=iscsi,transport=tcp,portal={daemon.portal},target={daemon.iqn},lun=0,"
           f"user=client,password-secret=chap,header-digest={digest}"]
    with Capture(tmp_path / "qemu.pcapng", namespace, daemon.port) as capture:
        qemu_io(lun, PATTERN_ZERO_DISCARD, namespace.run)
        namespace.run("qemu-img", "map", "--output=json", *lun)
    figure(f"tshark decoded {capture.check(daemon)} PDUs, none malformed")

    # The same check must object once the 4-byte provisioning page claims to be a long serial.
    packets = capture.path.read_bytes()
    capture.path.write_bytes(packets.replace(b"\x00\xb2\x00\x04", b"\x00\x80\x00\x40"))
    assert capture.faults()
