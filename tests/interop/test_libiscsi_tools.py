"""The programs that come with libiscsi."""

import re

import pytest

from harness import MiB, run


@pytest.fixture
def daemon(dejad, disk):
    return dejad(disk("small.img", 16 * MiB, seed=1), disk("large.img", 3 << 40))


def test_iscsi_ls_lists_the_target_and_its_luns(daemon):
    listing = run("iscsi-ls", "--show-luns", f"iscsi://{daemon.portal}").stdout
    assert f"Target:{daemon.iqn} Portal:{daemon.portal},1" in listing
    assert re.findall(r"Lun:(\d+)\s+Type:DIRECT_ACCESS", listing) == ["0", "1"]


def test_iscsi_readcapacity16_gives_the_sizes(daemon):
    sizes = [int(run("iscsi-readcapacity16", "--size", daemon.url(lun)).stdout) for lun in (0, 1)]
    assert sizes == [16 * MiB, 3 << 40]


def test_iscsi_inq_finds_disks_whose_serials_differ_and_last(daemon):
    def serials():
        pages = [run("iscsi-inq", "-e", 1, "-c", 0x80, daemon.url(lun)).stdout for lun in (0, 1)]
        return [re.search(r"Unit Serial Number:\[(.+)\]", page)[1] for page in pages]

    assert "Peripheral Device Type:DIRECT_ACCESS" in run("iscsi-inq", daemon.url()).stdout
    first, second = serials()
    daemon.restart()
    assert first != second and serials() == [first, second]


@pytest.mark.slow
def test_iscsi_perf_runs(daemon):
    output = run("iscsi-perf", "-t", 2, "-m", 32, "-b", 8, "-r", daemon.url()).stdout
    assert re.search(r"iops average [1-9]", output) and "finished" in output
    assert daemon.stats()["total"]["read_requests"] > 32
