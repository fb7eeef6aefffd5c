"""Kills, power cuts and errors at every step of each change to the lab's state.

checkpoint.c stops the daemon before each sync, rename and unlink. After a crash there, the lab
must be wholly as before or wholly as after; once the change is acknowledged, as after.
"""

import contextlib
import itertools
import os
import shutil
import socket
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from harness import BUILD, KiB
from lab_rig import DENIED, GOLDEN, UNAVAILABLE, Lab, Refused, changed

DATA = b"precious" * 1024
WRITTEN = changed(GOLDEN, 8 * KiB, DATA)


@pytest.fixture
def lab(dejad, tmp_path):
    with tempfile.TemporaryDirectory() as private:
        made = Lab(dejad, tmp_path, env={
            "LD_PRELOAD": str(BUILD / "tests/lab/libcheckpoint.so"),
            "ASAN_OPTIONS": os.environ.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0",
            "CHECKPOINT_SOCKET": f"{private}/socket"})
        made.socket_path = Path(private) / "socket"
        made.scripts = {name: made.leave_writes(name, 8 * KiB, DATA) for name in ("ann", "kim")}
        made.daemon.restart()
        yield made


def checkpoints(lab, future):
    """Yields (connection, descriptor about to be synced or -1) until the future is done."""
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(lab.socket_path))
        listener.listen()
        listener.settimeout(0.01)
        try:
            running = future()
            while not running.done():
                with contextlib.suppress(TimeoutError), listener.accept()[0] as connection:
                    yield connection, int(connection.recv(64))
        finally:
            lab.socket_path.unlink()


def seen_by(script):
    try:
        return script.log_in().contents()
    except Refused as refused:
        assert refused.status == DENIED
        return None


class Reboot:
    """Each change has start(), which tells whether it was acknowledged, and has_happened()."""

    name, after = "ann", GOLDEN

    def __init__(self, lab):
        self.lab, self.new = lab, lab.script(self.name)

    def start(self):
        with contextlib.suppress(EOFError, ConnectionError):
            return self.new.refusal() == 0

    def has_happened(self):
        old = seen_by(self.lab.scripts[self.name])
        assert old in (None, WRITTEN)
        assert seen_by(self.new) == self.after
        return old is None


class KeptReboot(Reboot):
    name, after = "kim", WRITTEN


class Reset:
    words = ["reset", "kim", "--yes"]

    def __init__(self, lab):
        self.lab = lab

    def start(self):
        return self.lab.run(*self.words, status=None).returncode == 0

    def has_happened(self):
        old = seen_by(self.lab.scripts["kim"])
        assert (old, seen_by(self.lab.script("kim"))) in [(None, GOLDEN), (WRITTEN, WRITTEN)]
        return old is None


class Promote(Reset):
    words = ["promote", "kim"]

    def has_happened(self):
        versions = self.lab.versions()
        images = [name for name in self.lab.files() if name.startswith("images/")]
        assert (versions, seen_by(self.lab.script("bob")), images) in [
            ((1, [1]), GOLDEN, []), ((2, [1, 2]), WRITTEN, ["images/debian.2.img"])]
        assert all(seen_by(script) == WRITTEN for script in self.lab.scripts.values())
        return versions[0] == 2


class Drop(Reset):
    words = ["drop", "debian", "--yes"]

    def __init__(self, lab):
        super().__init__(lab)
        lab.run("promote", "kim")
        lab.run("rollback", "debian")

    def has_happened(self):
        if self.lab.run("rollback", "debian", "2", status=None).returncode:
            assert "images/debian.2.img" not in self.lab.files()
            return True
        assert seen_by(self.lab.script("bob")) == WRITTEN
        return False


CHANGES = [Reboot, KeptReboot, Reset, Promote, Drop]


def snapshot(lab):
    return {path: path.read_bytes() for path in lab.folder.rglob("*") if path.is_file()}


def restart_with(lab, files):
    lab.daemon.kill()
    shutil.rmtree(lab.folder)
    for folder in "images", "machines":
        (lab.folder / folder).mkdir(parents=True)
    for path, data in files.items():
        path.write_bytes(data)
    lab.daemon.start()


class Medium:
    """What a power cut leaves: a file has what was last synced, and of the names that have
    changed since their folder was synced, any may be old and any new."""

    def __init__(self, folder):
        self.folder, self.pins = folder, []
        self.names = self.listing()
        self.synced = {inode: path.read_bytes() for path, inode in self.names.items()}

    def listing(self):
        # An open file keeps its inode's number from being used again.
        files = {path: open(path, "rb") for path in self.folder.rglob("*") if path.is_file()}
        self.pins += files.values()
        return {path: os.fstat(file.fileno()).st_ino for path, file in files.items()}

    def sync(self, link):
        if link.is_file():
            self.synced[link.stat().st_ino] = link.read_bytes()
            return
        folder = link.resolve()
        self.names = {path: inode for path, inode in self.names.items() if path.parent != folder}
        self.names |= {path: inode for path, inode in self.listing().items()
                       if path.parent == folder}

    def outcomes(self):
        now = self.listing()
        paths = sorted({*now, *self.names})
        for inodes in itertools.product(*({now.get(p), self.names.get(p)} for p in paths)):
            yield frozenset((path, self.synced.get(inode, b""))
                            for path, inode in zip(paths, inodes) if inode)


@pytest.mark.parametrize("kind", CHANGES)
def test_power_cuts(lab, kind, figure):
    change = kind(lab)
    medium, during = Medium(lab.folder), set()
    with ThreadPoolExecutor(1) as pool:
        for _, fd in checkpoints(lab, lambda: pool.submit(change.start)):
            during |= set(medium.outcomes())
            if fd >= 0:
                medium.sync(Path(f"/proc/{lab.daemon.pid}/fd/{fd}"))
    after, seen = set(medium.outcomes()), set()
    for files in during | after:
        restart_with(lab, dict(files))
        assert not any(lab.files().count(f"machines/{name}.N.overlay") > 1 for name in lab.scripts)
        happened = change.has_happened()
        assert happened or files not in after
        seen.add(happened)
    assert seen == {False, True}
    assert lab.golden.read_bytes() == GOLDEN
    figure(f"{len(during | after)} states")


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["kill", "error"])
@pytest.mark.parametrize("kind", CHANGES)
def test_a_fault_at_each_step(lab, kind, fault):
    change, seen = kind(lab), set()
    before = snapshot(lab)
    for step in itertools.count():
        struck, started = False, []
        with ThreadPoolExecutor(1) as pool:
            for number, (connection, _) in enumerate(checkpoints(
                    lab, lambda: started.append(pool.submit(change.start)) or started[0])):
                struck |= number == step
                if number == step and fault == "kill":
                    lab.daemon.kill()
                elif number == step:
                    connection.send(b"!")
        if lab.daemon.process:
            lab.daemon.kill()
        lab.daemon.start()
        happened = change.has_happened()
        assert happened or not started[0].result()
        seen.add(happened)
        if not struck:
            break
        restart_with(lab, before)
    assert seen == {False, True}


def test_a_copy_stalls_nobody_and_gives_way_to_its_machine(lab):
    other = lab.boot("bob")
    with ThreadPoolExecutor(2) as pool:
        promoting = []
        for number, _ in enumerate(checkpoints(
                lab, lambda: promoting.append(pool.submit(lab.refusal, "promote", "kim"))
                or promoting[0])):
            if number == 0:
                assert lab.machines()["kim"]["state"] == "copying"
                assert other.contents() == GOLDEN
                assert lab.script("kim").refusal() == UNAVAILABLE
                assert "being copied" in lab.refusal("reset", "kim", "--yes")
                waiting = lab.scripts["kim"].prove()
                waiting.send(0x43, 0x87, isid=waiting.isid, tag=0)
                other.ping()
                other.ping()
    assert "given up" in promoting[0].result()
    assert waiting.receive().login_status == 0
    assert lab.scripts["kim"].log_in().contents() == WRITTEN
    assert lab.versions() == (1, [1]) and not list(lab.folder.glob("images/*"))
