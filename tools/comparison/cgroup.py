"""A memory limit that counts a process's page cache too."""

import contextlib
import errno
import os
from collections.abc import Iterator
from pathlib import Path

from .rig import Failure, wait_for

ROOT = Path("/sys/fs/cgroup")


def parent_and_limits(limit_bytes: int) -> tuple[Path, dict[str, int]]:
    """Where a group can be made, as near to our own as possible, and what to write in it."""
    rows = [line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines()]
    for _, controllers, path in rows:
        if "memory" in controllers.split(","):
            return ROOT / "memory" / path.lstrip("/"), {
                "memory.limit_in_bytes": limit_bytes, "memory.memsw.limit_in_bytes": limit_bytes}
    # In version 2, a group that holds processes cannot hand a controller down.
    own = ROOT / rows[-1][2].lstrip("/")
    for folder in [own, *own.parents]:
        control = folder / "cgroup.subtree_control"
        if control.exists() and "memory" in control.read_text().split():
            return folder, {"memory.max": limit_bytes, "memory.swap.max": 0}
    raise Failure("no cgroup offers the memory controller")


def remove(group: Path) -> bool:
    try:
        group.rmdir()
    except OSError as error:
        if error.errno != errno.EBUSY:
            raise
    return not group.exists()


@contextlib.contextmanager
def memory_limit(limit_bytes: int) -> Iterator[list[object]]:
    """Gives the words to put before a command, so that it starts under the limit."""
    parent, limits = parent_and_limits(limit_bytes)
    group = parent / f"deja-compare-{os.getpid()}"
    group.mkdir()
    try:
        for name, value in limits.items():
            if "sw" not in name or (group / name).exists():
                (group / name).write_text(str(value))
        yield ["sh", "-c", 'echo $$ >"$0" && exec "$@"', group / "cgroup.procs"]
    finally:
        wait_for(lambda: remove(group), f"{group} to empty")


def peak_bytes(wrapper: list[object]) -> int:
    """The most that the group has held, page cache included."""
    group = Path(str(wrapper[-1])).parent
    peak = group / "memory.peak"
    return int((peak if peak.exists() else group / "memory.max_usage_in_bytes").read_text())
