"""A real one-node Ceph in memory, on the loopback of a namespace that the test has entered."""

import contextlib
import ctypes
import os
import subprocess
import uuid

from harness import run

CLONE_NEWNET = 0x40000000

ALL = {"mon": "allow *", "osd": "allow *", "mgr": "allow *"}
USERS = {"mon.": ALL, "osd.0": ALL, "client.admin": ALL,
         "client.deja": {"mon": "profile rbd", "osd": "profile rbd pool=disks"}}

CONFIG = """
[global]
fsid = {fsid}
mon host = v2:127.0.0.1:3300
public addr = 127.0.0.1
run dir = {folder}
admin socket =
log file = /dev/null
mon cluster log to file = false
crash dir = {folder}
keyring = {folder}/keyring
mon data = {folder}/mon
mon data avail crit = 0
mon allow pool size one = true
paxos propose interval = 0.05
osd data = {folder}/osd
osd objectstore = memstore
memstore device bytes = 4294967296
osd class load list = *
osd class default list = *
osd pool default size = 1
osd pool default pg autoscale mode = off
osd crush chooseleaf type = 0
"""


@contextlib.contextmanager
def inside_a_new_network():
    """This thread, and all that it starts meanwhile, has only a loopback of its own."""
    libc = ctypes.CDLL(None, use_errno=True)
    with open("/proc/thread-self/ns/net") as outside:
        if libc.unshare(CLONE_NEWNET):
            raise PermissionError(os.strerror(ctypes.get_errno()))
        try:
            run("ip", "link", "set", "lo", "up")
            yield
        finally:
            assert libc.setns(outside.fileno(), CLONE_NEWNET) == 0


class Cluster:
    """It has one pool, `disks`, and a user `deja` with the capabilities that the guide names."""

    def __init__(self, folder):
        self.folder = folder
        self.config = folder / "ceph.conf"
        self.keyring = folder / "deja.keyring"
        self.daemons = {}

    def _spawn(self, program, name):
        with open(self.folder / f"{program}.log", "wb") as log:
            self.daemons[program] = subprocess.Popen(
                ["setpriv", "--pdeathsig", "KILL", program, "-f", "-c", self.config, "-i", name],
                stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def _make_keys(self):
        entries = {
            name: f"[{name}]\nkey = {run('ceph-authtool', '--gen-print-key').stdout}" +
            "".join(f'caps {service} = "{cap}"\n' for service, cap in caps.items())
            for name, caps in USERS.items()}
        (self.folder / "keyring").write_text("".join(entries.values()))
        self.keyring.write_text(entries["client.deja"])

    def start(self):
        fsid, osd = uuid.uuid4(), uuid.uuid4()
        self.config.write_text(CONFIG.format(fsid=fsid, folder=self.folder))
        self._make_keys()
        (self.folder / "osd").mkdir()
        run("ceph-mon", "-c", self.config, "--mkfs", "-i", "a", "--keyring",
            self.folder / "keyring")
        self._spawn("ceph-mon", "a")
        self.ceph("osd", "new", osd)
        run("ceph-osd", "-c", self.config, "--mkfs", "-i", "0", "--osd-uuid", osd)
        self._spawn("ceph-osd", "0")
        self.ceph("osd", "pool", "create", "disks", "4")

    def stop(self):
        for daemon in self.daemons.values():
            daemon.kill()
            daemon.wait()

    def ceph(self, *arguments):
        return run("/usr/bin/python3", "/usr/bin/ceph", "-c", self.config, *arguments).stdout

    def rbd(self, *arguments):
        return run("rbd", "-c", self.config, "--pool", "disks", *arguments).stdout

    def contents(self, image):
        """As Ceph's own tool reads them."""
        path = self.folder / "exported"
        self.rbd("export", image, path)
        data = path.read_bytes()
        path.unlink()
        return data

    def add_image(self, image, data):
        path = self.folder / "imported"
        path.write_bytes(data)
        self.rbd("import", path, image)
