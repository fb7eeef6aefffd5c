"""deja as it is installed. These run with the guest's tests, which need the same package."""

import shutil

import pytest

from harness import Daemon, MiB, run
from harness.package import built_package

pytestmark = pytest.mark.guest


@pytest.fixture
def package(tmp_path_factory):
    return built_package(tmp_path_factory)


def test_lintian_finds_no_error(package, figure):
    if not shutil.which("lintian"):
        pytest.skip("lintian is not installed")
    found = run("lintian", "--allow-root", "--fail-on", "error", package, timeout=600).stdout
    figure(f"lintian: no error, and {found.count('W: ')} warnings")


@pytest.mark.parametrize("source", ["package", "clone"])
def test_installed_it_serves_a_disk_to_qemu(package, source, disk, tmp_path):
    root = tmp_path / "root"
    if source == "package":
        run("dpkg-deb", "--extract", package, root)
    else:
        run("meson", "install", "-C", package.parent / "clone/build-deb", "--no-rebuild",
            "--destdir", root)
    for name in ("deja.service", "deja.1*", "dejad.8*", "deja.conf.5*", "completions/dejad",
                 "sysusers.d/deja.conf", "installing.md"):
        assert list(root.rglob(name)), name
    image, data = disk(size_bytes=MiB), disk("data.img", MiB, seed=1)
    daemon = Daemon(tmp_path, image)
    daemon.command[0] = root / "usr/bin/dejad"
    try:
        run("qemu-img", "convert", "-n", "-f", "raw", "-O", "raw", data, daemon.start().url())
        run("qemu-img", "compare", "-f", "raw", "-F", "raw", data, daemon.url())
        assert "disk" in run(root / "usr/bin/deja", "stats", "--control", daemon.control).stdout
    finally:
        daemon.close()
    assert image.read_bytes() == data.read_bytes()
