"""LUNs, bases and takeovers on a real Ceph."""

import contextlib
import json
import random
import re
import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from ceph_cluster import Cluster, inside_a_new_network
from harness import BUILD, DEJAD, ROOT, SANITIZED, KiB, MiB, run, wait_for
from harness.initiator import SECTOR, Initiator
from harness.libiscsi import Lun, ScsiError
from lab.lab_rig import CONFIG, GOLDEN, Lab, changed
from protocol.test_conformance import EXCUSED, MAY_SKIP, SLEEPERS, all_tests, run_suite

pytestmark = pytest.mark.slow

BLOCK = 4 * KiB
BUSY, NOT_READY = 0x08, (2, 4, 3)


@pytest.fixture(scope="module")
def ceph(tmp_path_factory):
    if SANITIZED:
        pytest.skip("Ceph is started only once, without sanitizers")
    if not (BUILD / "deja-rbd.so").exists() or not all(map(shutil.which, ["ceph-osd", "rbd"])):
        pytest.skip("this needs librbd-dev, ceph-mon, ceph-osd and ceph-common")
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(inside_a_new_network())
        except PermissionError as error:
            pytest.skip(f"a network namespace needs root: {error}")
        cluster = Cluster(tmp_path_factory.mktemp("ceph"))
        stack.callback(cluster.stop)
        cluster.start()
        yield cluster


def config(ceph, **luns):
    return (f"[ceph]\nconfig = {ceph.config}\nuser = client.deja\nkeyring = {ceph.keyring}\n" +
            "".join(f"[lun {name}]\n{keys}\n" for name, keys in luns.items()))


def noise(seed, size_bytes=4 * MiB):
    return random.Random(seed).randbytes(size_bytes)


def status_of(daemon):
    return json.loads(daemon.deja("status", "--json").stdout)["targets"][0]["luns"][0]


def refusal(tmp_path, text):
    (tmp_path / "refused.conf").write_text(text)
    return run(DEJAD, "--config", tmp_path / "refused.conf", "--listen", "127.0.0.1:0", "--state",
               tmp_path / "state", "--control", tmp_path / "sock", status=None, timeout=60).stderr


def failure(call):
    try:
        call()
    except ScsiError as error:
        return error.sense or error.status
    return None


def test_dejad_does_not_link_ceph():
    libraries = run("ldd", DEJAD).stdout
    assert "liburing" in libraries and "librbd" not in libraries and "librados" not in libraries


def test_an_ext4_image_makes_the_round_trip(ceph, dejad, tmp_path):
    image = tmp_path / "ext4.img"
    run("mke2fs", "-q", "-t", "ext4", "-d", ROOT / "target", image, "16M")
    for name in "through", "back":
        ceph.add_image(name, noise(1, 16 * MiB))
    daemon = dejad("--cache", "4M", config=config(ceph, through="path = rbd:disks/through",
                                                  back="path = rbd:disks/back\nwrite = back"))
    for url in daemon.url(0), daemon.url(1):
        run("qemu-img", "convert", "-n", "-W", "-t", "unsafe", "-f", "raw", "-O", "raw", image, url)
        run("qemu-img", "compare", "-f", "raw", "-F", "raw", image, url)
    daemon.stop()
    for name in "through", "back":
        (tmp_path / name).write_bytes(ceph.contents(name))
        run("cmp", image, tmp_path / name)
        run("e2fsck", "-fn", tmp_path / name)
        assert not ceph.rbd("lock", "ls", name)


def test_conformance(ceph, dejad, figure):
    suites = dict.fromkeys(test.split(".")[0] for test in all_tests())
    # Those that sleep test the transport, which is the same for every store.
    suites = [suite for suite in suites if suite not in SLEEPERS]
    lanes = range(4)
    for lane in lanes:
        ceph.rbd("create", "--size", "512M", "--object-size", "256K", f"lane{lane}")
    text = config(ceph, **{f"lane{n}": f"path = rbd:disks/lane{n}\ntarget = t{n}" for n in lanes})
    daemon = dejad(config=text + "".join(f"[target t{n}]\n" for n in lanes))
    verdicts = {}

    def run_lane(lane):
        for suite in suites[lane::len(lanes)]:
            verdicts.update(run_suite(daemon.url(iqn=f"iqn.2026-01.local.deja:t{lane}"), suite))

    with ThreadPoolExecutor(len(lanes)) as pool:
        list(pool.map(run_lane, lanes))
    assert not {test: reason for test, (verdict, reason) in verdicts.items()
                if verdict != "passed" and test != EXCUSED
                and not (verdict == "skipped" and MAY_SKIP.fullmatch(test))}
    passed = sum(verdict == "passed" for verdict, _ in verdicts.values())
    figure(f"{passed} of {len(verdicts)} pass on Ceph")
    assert passed >= 180


def write_until_cut_off(lun, stored, cut_off):
    """Keeps writes in flight until `cut_off()`. Returns what the unanswered ones held."""
    unanswered = {}

    def start(at, data):
        def done(error):
            if not error:
                stored[at:at + BLOCK] = unanswered.pop(at)
        unanswered[at] = data
        lun.start_write(at, data, done)

    for number in range(1, 200):
        start(number * BLOCK, noise(f"write {number}", BLOCK))
        lun.wait(depth=16)
    cut_off()
    assert 0 < len(unanswered) < 100
    return unanswered


def check_acknowledged(found, stored, unanswered):
    for at in range(0, len(stored), BLOCK):
        assert found[at:at + BLOCK] in (stored[at:at + BLOCK], unanswered.get(at)), at


def test_takeover_after_a_kill_and_after_a_freeze(ceph, dejad, tmp_path):
    stored = bytearray(noise(2))
    ceph.add_image("shared", stored)
    text = config(ceph, disk="path = rbd:disks/shared")
    first = dejad(config=text)
    serial = status_of(first)["serial"]
    assert "locked by a client that still answers" in refusal(tmp_path, text)
    with Lun(first.url()) as lun:
        # Neither end lies on a boundary of a cache block, or of librbd's discards.
        lun.unmap(MiB + 512, MiB + 70 * KiB)
        stored[MiB + 512:2 * MiB + 70 * KiB + 512] = bytes(MiB + 70 * KiB)
        unanswered = write_until_cut_off(lun, stored, first.kill)

    second = dejad(config=text)
    assert status_of(second)["serial"] == serial
    session = Initiator(second.port, second.iqn)
    session.login()
    session.attention()
    with Lun(second.url()) as stale, Lun(second.url()) as busy:
        check_acknowledged(stale.read(), stored, unanswered)
        stored = bytearray(old := noise(3))
        stale.write(0, old)
        unanswered = write_until_cut_off(busy, stored,
                                         lambda: second.process.send_signal(signal.SIGSTOP))
        try:
            third = dejad(config=text)
            with Lun(third.url()) as lun:
                check_acknowledged(lun.read(), stored, unanswered)
                lun.write(0, new := noise(4))
            # A hit, a silent write and a real one wait in its socket for the moment it wakes.
            tags = [session.start_read(0, BLOCK),
                    session.start_write(0, BLOCK, immediate=old[:BLOCK]),
                    session.start_write(BLOCK // SECTOR, BLOCK, immediate=noise(5, BLOCK))]
        finally:
            second.process.send_signal(signal.SIGCONT)
        for _ in tags:
            reply = session.receive()
            assert reply.has_status and reply.status in (BUSY, 2), reply
        wait_for(lambda: "its lock is lost" in second.log, "the loss to be logged")
        assert failure(lambda: stale.read(0, BLOCK)) == failure(stale.flush) == NOT_READY
    session.close()
    assert "its lock is lost" in status_of(second)["fault"]
    wait_for(lambda: second.stats()["cache"]["addresses"] == 0, "the cache to be dropped")
    second.stop()
    ends = re.findall(r" (\d{4})-\d\d-", ceph.ceph("osd", "blocklist", "ls"))
    assert len(ends) == 2 and min(map(int, ends)) >= time.gmtime().tm_year + 4
    assert ceph.contents("shared") == new


def test_a_pause_of_ceph_and_reloads(ceph, dejad, disk):
    ceph.add_image("paused", data := noise(6))
    local = f"path = {disk()}"
    daemon = dejad(config=config(ceph, local=local))
    daemon.write_config(config(ceph, local=local, paused="path = rbd:disks/paused"))
    daemon.deja("reload")
    ceph.rbd("resize", "--size", "8M", "paused")
    assert "grew LUN paused to 8" in daemon.deja("reload").stdout
    with Lun(daemon.url(0)) as other, Lun(daemon.url(1)) as lun:
        assert lun.read() == data + bytes(4 * MiB)
        ceph.daemons["ceph-osd"].send_signal(signal.SIGSTOP)
        try:
            assert wait_for(lambda: failure(lambda: lun.read(0, BLOCK)), "the lease") == BUSY
            assert other.read(0, BLOCK) == bytes(BLOCK)
        finally:
            ceph.daemons["ceph-osd"].send_signal(signal.SIGCONT)
        wait_for(lambda: not failure(lambda: lun.write(0, data[::-1])), "the lease's renewal")
    daemon.write_config(config(ceph, local=local))
    daemon.deja("reload")
    wait_for(lambda: not ceph.rbd("lock", "ls", "paused"), "the lock's release")
    assert ceph.contents("paused")[:len(data)] == data[::-1]


def test_gateways_share_a_snapshot(ceph, dejad, tmp_path):
    ceph.add_image("golden", data := noise(7))
    ceph.rbd("snap", "create", "golden@1")
    daemons = [dejad("--set", "cache.remember=on",
                     config=config(ceph, snapshot="path = rbd:disks/golden@1",
                                   clone=f"path = {name}\nbase = rbd:disks/golden@1"))
               for name in ("a", "b")]
    assert status_of(daemons[0])["serial"] == status_of(daemons[1])["serial"]
    for number, daemon in enumerate(daemons):
        with Lun(daemon.url(0)) as snapshot, Lun(daemon.url(1)) as clone:
            clone.write(512, noise(number, 512))
            assert snapshot.read() == data
            assert failure(lambda: snapshot.write(0, bytes(BLOCK)))[0] == 7
    with Lun(daemons[1].restart().url(1)) as clone:
        assert clone.read() == data[:512] + noise(1, 512) + data[1024:]

    # Nothing has been read since the restart, so this would have to come from Ceph.
    daemons[1].stop()
    assert len(list(daemons[1].state.glob("maps/*"))) == 1, "only the overlay has a map"
    daemons[0].restart()
    ceph.rbd("bench", "--io-type", "write", "--io-size", "1M", "--io-total", "4M", "golden")
    ceph.rbd("snap", "rm", "golden@1")
    with Lun(daemons[0].url(0)) as snapshot:
        assert failure(lambda: snapshot.read(MiB, BLOCK)) == (3, 0x11, 0)
    ceph.rbd("snap", "create", "golden@1")
    assert "was changed" in refusal(
        tmp_path, config(ceph, clone="path = b\nbase = rbd:disks/golden@1"))


def test_a_lab_boots_from_a_snapshot(ceph, dejad, tmp_path):
    class CephLab(Lab):
        def config(self, machines):
            return config(ceph) + CONFIG.format(http_port=self.http_port,
                                                golden="rbd:disks/lab@1") + machines

    ceph.add_image("lab", GOLDEN)
    ceph.rbd("snap", "create", "lab@1")
    lab = CephLab(dejad, tmp_path)
    assert lab.boot("kim").contents() == GOLDEN
    lab.leave_writes("ann", 64 * KiB, data := noise(8, BLOCK))
    lab.run("promote", "ann")
    assert lab.boot("bob").contents() == changed(GOLDEN, 64 * KiB, data)


def test_mistakes_are_named(ceph, tmp_path):
    ceph.rbd("create", "--size", "4M", "--image-feature", "layering", "plain")
    ceph.rbd("create", "--size", "4M", "cached")
    ceph.rbd("config", "image", "set", "disks/cached", "rbd_cache", "true")
    mistakes = {
        "path = rbd:disks": "write it as rbd:POOL/IMAGE",
        "path = rbd:disks/plain:key=1": "only :id=USER",
        "path = rbd:disks/plain:conf=/nowhere": "config file cannot be read",
        "path = rbd:nowhere/plain": "no such pool",
        "path = rbd:disks/nothing\nsize = 1M": "no such image",
        "path = rbd:disks/plain@never": "no such image or snapshot",
        "path = rbd:disks/plain@1\nread-only = no": "a snapshot cannot be written",
        "path = rbd:disks/plain": "exclusive-lock",
        "path = rbd:disks/plain\nsize = 8M": "rbd resize",
        "path = rbd:disks/plain\n[lun b]\npath = rbd:disks/plain:id=deja": "named twice",
        "path = rbd:disks/plain:id=nobody": "denies access",
        "path = rbd:disks/cached": "overrides a setting",
        "path = overlay\nbase = rbd:disks/plain": "name a snapshot",
        "path = rbd:disks/plain\nbase = file": "an overlay is a local file",
    }
    for keys, cause in mistakes.items():
        assert cause in refusal(tmp_path, config(ceph, a=keys))
