"""A network and a set of mounts of the test's own, which vanish with it."""

import os
import subprocess
from pathlib import Path

import pytest

from .programs import run


class Namespace:
    """Its network has only loopback, so nothing in it can leave the machine.

    `wrapper` is the command that execs a program inside, as Daemon takes it. With
    `mounts_wrapper` the program stays on the machine's own network.
    """

    def __init__(self):
        root = os.geteuid() == 0
        # The holder ends when its input closes, so even a killed test leaves nothing.
        self._holder = subprocess.Popen(
            ["unshare", "--net", "--mount", *([] if root else ["--map-root-user"]),
             "sh", "-c", "echo && exec cat"],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        if not self._holder.stdout.readline():
            pytest.skip(f"namespaces are not allowed here: {self._holder.communicate()[1]}")
        self.mounts_wrapper = ["nsenter", f"--target={self._holder.pid}", "--mount",
                               *([] if root else ["--user", "--preserve-credentials"])]
        self.wrapper = [*self.mounts_wrapper, "--net"]
        self.run("ip", "link", "set", "lo", "up")

    def run(self, *command, **options):
        """As run(). Give absolute paths: programs start in the namespace's root folder."""
        return run(*self.wrapper, *command, **options)

    def add_tap(self, name, *addresses):
        """A link for a guest, on which this side has `addresses`, each ADDRESS/BITS."""
        self.run("ip", "tuntap", "add", name, "mode", "tap")
        for address in addresses:
            self.run("ip", "address", "add", address, "dev", name)
        self.run("ip", "link", "set", name, "up")

    def add_small_disk(self, folder, size_bytes):
        """Mount a file system that fills up; return the path that reaches it from outside."""
        folder.mkdir()
        self.run("mount", "-t", "tmpfs", "-o", f"size={size_bytes}", "small", folder)
        return Path(f"/proc/{self._holder.pid}/root{folder}")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._holder.communicate(timeout=20)
