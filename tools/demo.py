"""demo.py BUILD: the measuring half of tools/demo, with the programs in the folder BUILD.

The same work runs twice in the same memory: with the caches indexed by address, as is usual,
and by content. Every byte read is compared with what the disk should hold.
"""

import contextlib
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

MiB = 1 << 20
CLONES = 10
DISK_MIB = 24
OWN_MIB = 1
UPDATE_MIB = 1
CACHE_MIB = 64
READ_PASSES = 5
REPORT = "demo-report.html"


class Failure(Exception):
    """Something that the user is told in plain words."""


@dataclass
class Result:
    read_bytes: int
    written_bytes: int
    disk_read_bytes: int
    disk_written_bytes: int
    pci_bytes: int
    pci_baseline_bytes: int
    memory_bytes: int


def run(*command: object) -> str:
    words = [str(word) for word in command]
    done = subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, text=True,
                          timeout=300)
    if done.returncode:
        raise Failure(f"{' '.join(words)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


class Server:
    """A dejad that serves `disks`, and keeps all its files in `folder`."""

    def __init__(self, build: Path, folder: Path, disks: list[Path], index: str) -> None:
        self.build = build
        self.control = folder / "control"
        self.log = folder / "log"
        self.command = [str(word) for word in (
            build / "dejad", "--listen", f"127.0.0.1:{free_port()}", "--control", self.control,
            "--state", folder / "state", "--cache", f"{CACHE_MIB}M",
            "--set", f"cache.index={index}", "--set", f"nic.index={index}",
            "--set", "lun.trace=hashes", *disks)]

    @contextlib.contextmanager
    def running(self) -> Iterator[str]:
        """Gives the target's URL, to which a LUN's number is to be added."""
        with open(self.log, "wb") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log)
        try:
            yield self.wait_for_url()
        finally:
            self.process.terminate()
            self.process.wait()
        if self.process.returncode:
            raise Failure(f"dejad did not stop cleanly:\n{self.log.read_text()}")

    def wait_for_url(self) -> str:
        deadline = time.monotonic() + 60
        while self.process.poll() is None and time.monotonic() < deadline:
            if url := re.search(r"iscsi://[^/\s]+/[^/\s]+/", self.log.read_text()):
                return url[0]
            time.sleep(0.02)
        raise Failure(f"dejad did not start:\n{self.log.read_text()}")

    def result(self) -> Result:
        stats = json.loads(run(self.build / "deja", "stats", "--json", "--control", self.control))
        total, block_bytes = stats["total"], stats["cache"]["block_bytes"]
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return Result(read_bytes=total["read_blocks"] * block_bytes,
                      written_bytes=total["write_blocks"] * block_bytes,
                      disk_read_bytes=total["backend_read_bytes"],
                      disk_written_bytes=total["backend_write_bytes"],
                      pci_bytes=total["pci_bytes"],
                      pci_baseline_bytes=total["pci_baseline_bytes"],
                      memory_bytes=int(status.split("VmHWM:")[1].split()[0]) * 1024)


def measure(build: Path, folder: Path, index: str) -> Result:
    """Random bytes, so that nothing is saved but what the clones have in common."""
    common = os.urandom((DISK_MIB - OWN_MIB) * MiB)
    disks = [folder / f"clone{number}.img" for number in range(CLONES)]
    expected = [disk.with_suffix(".expected") for disk in disks]
    for disk, copy in zip(disks, expected):
        copy.write_bytes(common + os.urandom(OWN_MIB * MiB))
        shutil.copyfile(copy, disk)

    server = Server(build, folder, disks, index)
    with server.running() as url:
        for _ in range(READ_PASSES):
            for lun, copy in enumerate(expected):
                run("qemu-img", "compare", "-f", "raw", "-F", "raw", copy, f"{url}{lun}")
        update = os.urandom(UPDATE_MIB * MiB)
        for lun, copy in enumerate(expected):
            with open(copy, "r+b") as file:
                file.write(update)
            run("qemu-img", "convert", "-n", "-f", "raw", "-O", "raw", copy, f"{url}{lun}")
        result = server.result()
    for disk, copy in zip(disks, expected):
        if disk.read_bytes() != copy.read_bytes():
            raise Failure(f"{disk.name} does not hold what was written to it")
    return result


def size(count: int) -> str:
    return f"{count / MiB:,.0f} MiB"


def saving(spent: int, of: int) -> str:
    return f"{size(of - spent)} ({1 - spent / of:3.0%})"


ROWS: dict[str, Callable[[Result], str]] = {
    "Bytes served: read": lambda r: size(r.read_bytes),
    "Bytes served: written": lambda r: size(r.written_bytes),
    "Memory used, whole daemon": lambda r: size(r.memory_bytes),
    "Disk reads avoided": lambda r: saving(r.disk_read_bytes, r.read_bytes),
    "Disk writes avoided": lambda r: saving(r.disk_written_bytes, r.written_bytes),
    "Modelled PCI traffic saved": lambda r: saving(r.pci_bytes, r.pci_baseline_bytes),
}


def demonstrate(build: Path) -> None:
    print(f"\n{CLONES} cloned disks of {DISK_MIB} MiB, each with {OWN_MIB} MiB of its own, "
          f"share a {CACHE_MIB} MiB cache.\nQEMU's iSCSI initiator reads each disk {READ_PASSES} "
          f"times, then writes all of it again\nwith {UPDATE_MIB} MiB changed. "
          "The PCI figure models a cache in the network card.\n")
    results = []
    for index, name in ("address", "an ordinary cache"), ("content", "deja's cache"):
        print(f"Running with {name}, which finds blocks by {index}...", flush=True)
        # Not /tmp, which may be in memory.
        with tempfile.TemporaryDirectory(prefix="deja-demo.", dir="/var/tmp") as folder:
            results.append(measure(build, Path(folder), index))
            if index == "content":
                print("Simulating other caches on the trace of that run...", flush=True)
                run(build / "deja", "report", Path(folder) / "state/traces", "-o", build / REPORT)
    print("Every byte read and written was checked. The disks have been removed.")
    print(f"A report with charts is at {(build / REPORT).as_uri()}\n")
    print(f"{'':26}{'ordinary cache':>18}{'deja':>18}")
    for label, cell in ROWS.items():
        print(f"{label:26}" + "".join(f"{cell(result):>18}" for result in results))


def main() -> None:
    for signum in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
        signal.signal(signum, lambda *_: sys.exit("demo: interrupted"))
    try:
        demonstrate(Path(sys.argv[1]).resolve())
    except (Failure, OSError, subprocess.TimeoutExpired) as failure:
        sys.exit(f"demo: {failure}")


if __name__ == "__main__":
    main()
