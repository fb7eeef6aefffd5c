"""How each figure is taken, and the counters that prove it to be what its row says."""

import json
import math
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .cgroup import memory_limit
from .rig import COPIES, Failure, MiB, Rig, make_cold, require, run, running, wait_for
from .targets import Setup, Side, Target, serving

READ_THROUGH = "--pattern sequential --size 128K --depth 8 --once"
WRITE_BACK = ("lun.write=back",)

Counters = dict[str, float]
Check = Callable[[Side, Counters], None]


@dataclass
class Sample:
    value: float
    details: Counters = field(default_factory=dict)


def observe(target: Target, load: Callable[[], Counters]) -> Counters:
    """The load's own figures, and how much each counter has grown."""
    before = target.counters()
    cpu_seconds = target.cpu_seconds()
    figures = load()
    cpu_seconds = target.cpu_seconds() - cpu_seconds
    grown = {key: value - before[key] for key, value in target.counters().items()}
    if target.control:
        figures["longest_turn_us"] = target.stats()["loop"]["longest_turn_us"]
    return {**grown, **figures, "cpu_us": cpu_seconds * 1e6 / figures["requests"]}


def figures_of(result: Any) -> Counters:
    return {**{key: result[key] for key in ("requests", "bytes", "iops", "flush_seconds")},
            "mib_s": result["bytes_per_second"] / MiB,
            "p50_us": result["latency_us"]["p50"], "p99_us": result["latency_us"]["p99"],
            "client_cpu_share": result["cpu_seconds"] / result["seconds"]}


def timed(target: Target, work: str) -> Counters:
    return observe(target,
                   lambda: figures_of(target.bench(f"{work} --seconds {target.rig.seconds}")))


def share(seen: Counters, key: str) -> float:
    return seen[key] / seen["bytes"]


def cached(side: Side, seen: Counters) -> None:
    part = share(seen, "disk_read_bytes")
    require(part < 0.001, f"not cached: {part:.1%} came from the disk")
    if side.program == "dejad":
        require(seen["read_hits"] == seen["read_blocks"] > 0, "not cached: it counted misses")


def uncached(side: Side, seen: Counters) -> None:
    part = share(seen, "disk_read_bytes")
    require(part > 0.99, f"not uncached: only {part:.1%} came from the disk")


def unchanged(side: Side, seen: Counters) -> None:
    if side.program == "dejad":
        require(seen["silent_writes"] == seen["write_blocks"] > 0,
                "it did not find every write unchanged")


def new(side: Side, seen: Counters) -> None:
    if side.program == "dejad":
        hits = sum(value for key, value in seen.items() if key.endswith("write_content_hits"))
        require(seen["write_blocks"] and not seen["silent_writes"] and not hits,
                "it had seen some of the data before")


def new_and_written(side: Side, seen: Counters) -> None:
    """Writes to one block that are in flight together may merge, so a little can be missing."""
    new(side, seen)
    if side.program != "null":
        part = share(seen, "write_call_bytes" if side.program == "tgt" else "disk_write_bytes")
        require(part > 0.95, f"only {part:.1%} was written to the file")


@dataclass(frozen=True)
class Load:
    """One work on one file."""

    work: str
    check: Check
    figure: str = "iops"
    prepare: str = READ_THROUGH
    disk_spans: int = 1
    cache_spans: float = 4
    settings: tuple[str, ...] = ()
    fio: str = ""

    def __call__(self, rig: Rig, side: Side) -> Sample:
        if side.program == "fio":
            seen = self.run_fio(rig)
        else:
            setup = Setup([rig.disk(self.disk_spans)], self.cache_spans, self.settings)
            with serving(rig, side, setup) as target:
                if self.prepare:
                    target.bench(self.prepare)
                seen = timed(target, self.work)
            self.check(side, seen)
        return Sample(seen[self.figure], seen)

    def run_fio(self, rig: Rig) -> Counters:
        path = rig.disk(self.disk_spans)
        make_cold(path)
        # fio's own buffers repeat, which would leave duplicates in the file for later rows.
        output = run("fio", "--name=limit", "--filename=" + str(path).replace(":", r"\:"),
                     "--direct=1", "--ioengine=io_uring", "--randrepeat=0", "--refill_buffers",
                     f"--runtime={rig.seconds * 1000:.0f}ms", "--output-format=json",
                     *self.fio.split(), timeout=600 + rig.seconds)
        job = json.loads(output[output.index("{"):])["jobs"][0]
        return {"iops": job["read"]["iops"] + job["write"]["iops"],
                "mib_s": (job["read"]["bw_bytes"] + job["write"]["bw_bytes"]) / MiB}


def iscsi_perf(rig: Rig, side: Side) -> Sample:
    seconds = math.ceil(rig.seconds)

    def load() -> Counters:
        output = run("iscsi-perf", "-m", 32, "-b", 8, "-r", "-t", seconds, target.urls[0],
                     timeout=60 + seconds)
        if not (averages := re.findall(r"iops average (\d+)", output)):
            raise Failure("iscsi-perf printed no average")
        iops = int(averages[-1])
        return {"iops": iops, "requests": iops * seconds, "bytes": iops * seconds * 4096}

    with serving(rig, side, Setup([rig.disk(1)], 4)) as target:
        target.bench(READ_THROUGH)
        seen = observe(target, load)
    cached(side, seen)
    return Sample(seen["iops"], seen)


def copies(rig: Rig, side: Side) -> Sample:
    with memory_limit(rig.size(2)) as wrapper, \
            serving(rig, side, Setup(rig.copies(), 1.5, wrapper=wrapper)) as target:
        target.bench(READ_THROUGH)
        seen = timed(target, "")
    if side.program == "tgt":
        require(share(seen, "disk_read_bytes") > 0.5, "the cgroup did not limit its page cache")
    return Sample(seen["iops"], seen)


def metadata_share(rig: Rig, side: Side) -> Sample:
    with serving(rig, side, Setup([rig.disk(8)], 1)) as target:
        target.bench(f"{READ_THROUGH} --span {rig.size(2)}")
        cache = target.stats()["cache"]
    require(cache["addresses"] == cache["contents"], "the blocks were not distinct")
    used_bytes = cache["data_bytes"] + cache["metadata_bytes"]
    require(used_bytes > 0.9 * cache["size_bytes"], "the cache did not fill")
    return Sample(100 * cache["metadata_bytes"] / used_bytes, cache)


def further_address(rig: Rig, side: Side) -> Sample:
    with serving(rig, side, Setup(rig.copies(), 4)) as target:
        target.bench(READ_THROUGH, target.urls[:1])
        one = target.stats()["cache"]
        target.bench(READ_THROUGH, target.urls[1:])
        every = target.stats()["cache"]
    require(every["contents"] == one["contents"]
            and every["addresses"] == COPIES * one["addresses"], "the copies were not all shared")
    return Sample((every["metadata_bytes"] - one["metadata_bytes"])
                  / (every["addresses"] - one["addresses"]), every)


def cache_scale(rig: Rig, side: Side) -> Sample:
    span = f"--span {rig.size(side.amount * 0.75)}"
    with serving(rig, side, Setup([rig.disk(16)], side.amount)) as target:
        target.bench(f"{READ_THROUGH} {span}")
        seen = timed(target, span)
    cached(side, seen)
    return Sample(seen["cpu_us"], seen)


def connection_scale(rig: Rig, side: Side) -> Sample:
    return Load(f"--connections {side.amount}", cached, "cpu_us")(rig, side)


def fairness(rig: Rig, side: Side) -> Sample:
    with serving(rig, side, Setup([rig.disk(1)], 4)) as target:
        target.bench(READ_THROUGH)
        if not side.amount:
            seen = timed(target, "--depth 1")
        else:
            cpu_seconds = target.cpu_seconds()
            command = target.bench_command("--size 128K --depth 64 --seconds 1000000")
            with running(command, rig.folder / "busy.log") as busy:
                wait_for(lambda: target.cpu_seconds() > cpu_seconds + 0.05, "the busy connection")
                seen = figures_of(target.bench(f"--depth 1 --seconds {rig.seconds}"))
                require(busy.poll() is None, "the busy connection ended early")
    return Sample(seen["p99_us"], seen)


def longest_turn(rig: Rig, side: Side) -> Sample:
    """Tables grow from empty and the cache fills; then it evicts, writes back and flushes."""
    with serving(rig, side, Setup([rig.disk(16)], side.amount, WRITE_BACK)) as target:
        target.bench(f"{READ_THROUGH} --span {rig.size(min(side.amount * 2, 16))}")
        filled = target.stats()
        log = rig.folder / "writer.log"
        with running(target.bench_command(f"--writes 50 --flush --seconds {rig.seconds}"),
                     log) as writer:
            while writer.poll() is None:
                target.stats()
                time.sleep(0.25)
        require(writer.returncode == 0, log.read_text(errors="replace").strip())
        longest_us = target.stats()["loop"]["longest_turn_us"]
    return Sample(longest_us, {"while_filling_us": filled["loop"]["longest_turn_us"]})


def idle_cpu(rig: Rig, side: Side) -> Sample:
    """After some work, so that a timer that never stops would show. The longest runs 10 s."""
    with serving(rig, side, Setup([rig.disk(1)], 16, WRITE_BACK)) as target:
        target.bench("--writes 50 --flush --seconds 0.1")
        time.sleep(11)
        cpu_seconds = target.cpu_seconds()
        time.sleep(rig.seconds)
        return Sample((target.cpu_seconds() - cpu_seconds) * 1e6 / rig.seconds)


def idle_memory(rig: Rig, side: Side) -> Sample:
    with serving(rig, side, Setup([rig.disk(1)], side.amount)) as target:
        target.stats()
        return Sample(target.proc("status")["VmRSS"] / 1024)
