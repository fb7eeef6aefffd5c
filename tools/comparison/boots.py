"""Machines that boot at once: overlays of one image for dejad, and a copy each for tgt."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .cgroup import memory_limit, peak_bytes
from .measures import Counters, Sample, observe
from .rig import MiB, Rig, make_cold, require, run
from .targets import Setup, Side, serving


@contextmanager
def disks(rig: Rig, side: Side) -> Iterator[Setup]:
    """Made afresh each time, since a boot writes to them."""
    folder, image = rig.folder / "boot", rig.folder / "golden.img"
    files = [folder / f"m{number}" for number in range(side.amount)]
    folder.mkdir()
    try:
        if side.program == "dejad":
            if not image.exists():
                run(rig.storm, "image", rig.boot_trace, image)
            make_cold(image)
            yield Setup(files, 1.5, (f"lun.base={image}",))
        else:
            make_copies(rig, files)
            yield Setup(files, 0)
    finally:
        shutil.rmtree(folder)


def make_copies(rig: Rig, files: list[Path]) -> None:
    for done, path in enumerate(files, 1):
        run(rig.storm, "sparse", rig.boot_trace, path)
        make_cold(path)
        needed = path.stat().st_blocks * 512 * (len(files) - done)
        require(shutil.disk_usage(path).free > 1.2 * needed,
                f"the copies need another {needed // MiB} MiB of disk")


def replay(rig: Rig, urls: list[str]) -> Counters:
    return dict(json.loads(run(rig.storm, "replay", rig.boot_trace, *urls, timeout=3600)))


def seconds(rig: Rig, side: Side) -> Sample:
    with disks(rig, side) as setup, memory_limit(rig.size(2)) as setup.wrapper, \
            serving(rig, side, setup) as target:
        seen = observe(target, lambda: replay(rig, target.urls))
        seen["peak_memory_bytes"] = peak_bytes(setup.wrapper)
    seen["boots_read"] = seen["disk_read_bytes"] / seen["boot_read_bytes"]
    return Sample(seen["seconds"], seen)


def memory(rig: Rig, side: Side) -> Sample:
    details = seconds(rig, side).details
    return Sample(details["peak_memory_bytes"] / MiB, details)
