"""Debian in QEMU, with a root shell on its second serial port."""

import functools
import re
import socket
import subprocess
import time
from pathlib import Path

from .programs import ROOT, run

QEMU = ["qemu-system-x86_64", "-nodefaults", "-display", "none"]

# Whatever boots the guest must put these on its kernel's command line.
# On a busy host the timer check fails, and the kernel panics.
KERNEL_OPTIONS = ("console=ttyS0 systemd.debug_shell=ttyS1 root=LABEL=root rw quiet "
                  "mitigations=off no_timer_check")

# Runs each NUL-terminated script, and ends its output with its status between two NULs.
SCRIPT_SERVER = (
    rb"""stty raw -echo; TERM=dumb exec bash -c 'printf "\0%d\0" 0; while read -rd "" s; do """
    rb"""bash -eo pipefail -c "$s" </dev/null 2>&1; printf "\0%d\0" $?; done'""" b"\n")


@functools.cache
def debian():
    """The folder that tools/debian-root builds."""
    return Path(run(ROOT / "tools/debian-root", timeout=1500).stdout.strip())


@functools.cache
def accelerator():
    """KVM if a kernel really runs under it: nested ones may open, and then hang or crash."""
    kvm = ["-accel", "kvm", "-cpu", "host"]
    try:
        trial = run(*QEMU, *kvm, "-m", 256, "-no-reboot", "-serial", "stdio",
                    "-kernel", debian() / "vmlinuz", "-append", "console=ttyS0 panic=-1",
                    status=None, timeout=15)
        if "Unable to mount root" in trial.stdout:
            return kvm
    except subprocess.TimeoutExpired:
        pass
    return ["-accel", "tcg"]


def direct_boot(root=None):
    """QEMU's options to boot the cached system with no firmware.

    `root` has the -drive options of a copy to boot. Without it, changes are thrown away.
    """
    root = root or f"file={debian() / 'root.ext4'},snapshot=on"
    unused = ["getty.target", "e2scrub_reap.service", "dev-hugepages.mount", "dev-mqueue.mount",
              "sys-kernel-debug.mount", "sys-kernel-tracing.mount", "timers.target"]
    return ["-kernel", debian() / "vmlinuz", "-initrd", debian() / "initrd.img",
            "-append", " systemd.mask=".join([KERNEL_OPTIONS, *unused]),
            "-drive", f"{root},format=raw,if=virtio"]


class Guest:
    """A machine on the link `tap` of `namespace`, booted by the QEMU options in `boot`."""

    def __init__(self, folder, namespace, tap, boot, mac="52:54:00:12:34:56"):
        self._log = Path(folder) / f"guest-{tap}.log"
        self._received = b""
        command = [*namespace.wrapper, *QEMU, *accelerator(), "-m", 768, *boot,
                   "-netdev", f"tap,id=net,ifname={tap},script=no,downscript=no",
                   "-device", f"virtio-net-pci,netdev=net,mac={mac}", "-device", "virtio-rng-pci",
                   "-serial", "stdio", "-serial", "chardev:shell"]
        self._shell, far_end = socket.socketpair()
        with far_end, open(self._log, "wb") as log:
            command += ["-chardev", f"socket,id=shell,fd={far_end.fileno()}"]
            self._qemu = subprocess.Popen(map(str, command), pass_fds=[far_end.fileno()],
                                          stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def _story(self, what):
        console = self._log.read_text(errors="replace")[-4000:]
        return f"{what}\nshell: {self._received.decode(errors='replace')}\nconsole: {console}"

    def _receive_through(self, pattern, timeout):
        deadline = time.monotonic() + timeout
        while not (match := re.search(pattern, self._received)):
            self._shell.settimeout(max(deadline - time.monotonic(), 0.001))
            try:
                data = self._shell.recv(65536)
            except TimeoutError:
                raise AssertionError(self._story(f"no answer within {timeout} s")) from None
            assert data, self._story("QEMU has ended")
            self._received += data
        before, self._received = self._received[:match.start()], self._received[match.end():]
        return before.decode(errors="replace"), match

    def wait_until_booted(self, timeout=600):
        self._receive_through(rb"# $", timeout)
        self._shell.sendall(SCRIPT_SERVER)
        self.finish()
        self.run("until systemctl -q is-active multi-user.target; do sleep 1; done", timeout)

    def start(self, script):
        """Begin a bash script, which stops at its first failing command."""
        self._shell.sendall(script.encode() + b"\0")

    def finish(self, timeout=300, status=0):
        """Wait for the script, which must exit with `status`, and return its output."""
        output, match = self._receive_through(rb"\0(\d+)\0", timeout)
        assert int(match[1]) == status, self._story(f"status {int(match[1])}:\n{output}")
        return output.strip()

    def run(self, script, timeout=300, status=0):
        self.start(script)
        return self.finish(timeout, status)

    def reboot(self):
        self.start("systemctl reboot")
        self.wait_until_booted()

    def power_off(self, timeout=300):
        self.start("systemctl poweroff")
        self._qemu.wait(timeout)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._qemu.kill()
        self._qemu.wait()
        self._shell.close()
