"""A room of machines boots at once, from a cold cache, on overlays of one image."""

import json
import os

import pytest

from harness import BUILD, MiB, PUBLIC_TRACES, run

TRACE = PUBLIC_TRACES / "debian-boot.txt"
STORM = BUILD / "tools/bench/boot-storm"

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not TRACE.exists(), reason=f"needs {TRACE}")]


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    """It has no holes, so that reading ahead too far would show."""
    path = tmp_path_factory.mktemp("storm") / "golden.img"
    run(STORM, "image", TRACE, path)
    with open(path, "rb") as file:
        os.fsync(file.fileno())
    yield path
    path.unlink()


@pytest.mark.parametrize("machines", [10, 200])
def test_the_disk_is_read_about_once(dejad, image, tmp_path, figure, machines):
    overlays = [tmp_path / f"m{number}" for number in range(machines)]
    daemon = dejad(*overlays, "--set", f"lun.base={image}")
    before = daemon.proc("io")["read_bytes"]
    urls = [daemon.url(number) for number in range(machines)]
    replayed = run(STORM, "replay", TRACE, *urls, timeout=600)
    boot_bytes = json.loads(replayed.stdout)["boot_read_bytes"]
    # The kernel counts nothing for a file system in memory.
    read_bytes = max(daemon.proc("io")["read_bytes"] - before,
                     daemon.stats()["total"]["backend_read_bytes"])
    figure(f"{read_bytes / boot_bytes:.2f} times one boot's bytes read, "
           f"{daemon.proc('status')['VmHWM'] / MiB:.0f} MiB resident")
    assert 0 < read_bytes <= 1.5 * boot_bytes
    daemon.kill()
    for path in overlays:
        path.unlink()


def test_wrong_bytes_are_noticed(dejad, disk, image):
    daemon = dejad(disk(size_bytes=image.stat().st_size))
    assert "wrong bytes" in run(STORM, "replay", TRACE, daemon.url(), status=1).stderr
