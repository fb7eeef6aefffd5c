"""The table: each row's work, what is compared on it, and its goals."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from . import boots, measures
from .measures import Load, Sample, WRITE_BACK
from .rig import MiB, Rig
from .targets import Side

DEJAD, TGT = Side("dejad"), Side("tgt", "tgt")
NULL, FIO = Side("null", "null"), Side("fio", "fio")
ADDRESS = Side("address index", settings=("cache.index=address",))
NO_NIC = Side("no NIC tier", settings=("nic.size=0",))


@dataclass(frozen=True)
class Goal:
    """A bound, or none, on one side's median, or on its ratio to another's."""

    side: Side
    against: Side | None = None
    at_least: float | None = None
    at_most: float | None = None


@dataclass(frozen=True)
class Row:
    name: str
    group: str
    title: str
    unit: str
    measure: Callable[[Rig, Side], Sample]
    goals: list[Goal]

    @property
    def sides(self) -> list[Side]:
        named = [side for goal in self.goals for side in (goal.side, goal.against) if side]
        return list(dict.fromkeys(named))


READ = Load("", measures.cached)
WRITE = Load("--writes 100", measures.new_and_written,
             fio="--rw=randwrite --bs=4k --iodepth=32 --norandommap --time_based")
BACK = Load("--writes 100", measures.new, settings=WRITE_BACK)
MISS = Load("--once", measures.uncached, prepare="", disk_spans=8, cache_spans=1,
            fio="--rw=randread --bs=4k --iodepth=32")


def size_text(size_bytes: int) -> str:
    mib = size_bytes // MiB
    return f"{mib} MiB" if mib % 1024 else f"{mib // 1024} GiB"


def speed_rows(rig: Rig) -> list[Row]:
    def row(name: str, title: str, measure: Callable[[Rig, Side], Sample], times_tgt: float | None,
            limit: Side | None = None, share: float | None = None) -> Row:
        unit = "MiB/s" if isinstance(measure, Load) and measure.figure == "mib_s" else "IOPS"
        goals = [Goal(DEJAD, TGT, times_tgt), *([Goal(DEJAD, limit, share)] if limit else [])]
        return Row(name, "speed", title, unit, measure, goals)

    fixed = "--writes 100 --data fixed"
    return [
        row("read", "cached 4 KiB reads, depth 32", READ, 10, NULL, 0.7),
        row("read-1", "cached 4 KiB reads, depth 1", replace(READ, work="--depth 1"),
            2, NULL, 0.8),
        row("read-128k", "cached 128 KiB reads, depth 8",
            replace(READ, work="--size 128K --depth 8", figure="mib_s"), 1.5, NULL, 0.7),
        row("rewrite", "unchanged 4 KiB rewrites, depth 32",
            Load(fixed, measures.unchanged, prepare=f"{measures.READ_THROUGH} {fixed} --flush"),
            10, NULL, 0.5),
        row("write", "new 4 KiB writes, write-through, depth 32", WRITE, 1.5, FIO, 0.7),
        row("write-back", "new 4 KiB writes, write-back, depth 32", BACK, 6),
        row("miss", "uncached 4 KiB reads, depth 32", MISS, 2, FIO),
        row("seq-read", "uncached sequential 128 KiB reads, depth 8",
            replace(MISS, work=measures.READ_THROUGH, figure="mib_s",
                    fio="--rw=read --bs=128k --iodepth=8"), 1, FIO),
        row("seq-write", "sequential 128 KiB writes, depth 8, with a final flush",
            replace(MISS, work=f"{measures.READ_THROUGH} --writes 100 --flush", figure="mib_s",
                    check=measures.new_and_written,
                    fio="--rw=write --bs=128k --iodepth=8 --end_fsync=1"), 1, FIO),
        row("copies", f"random 4 KiB reads over ten copies of {size_text(rig.size(1))}, "
            f"in {size_text(rig.size(2))} of memory", measures.copies, 10),
        row("iscsi-perf", "cached 4 KiB reads, depth 32, by iscsi-perf", measures.iscsi_perf,
            None, NULL),
    ]


def feature_rows() -> list[Row]:
    goals = [Goal(DEJAD, ADDRESS, 0.9), Goal(DEJAD, NO_NIC, 0.9)]
    return [
        Row("cost-read", "features", "cached 4 KiB reads", "IOPS", READ, goals),
        Row("cost-write", "features", "new 4 KiB writes, write-through", "IOPS", WRITE, goals),
        Row("cost-back", "features", "new 4 KiB writes, write-back", "IOPS", BACK, goals),
        Row("cost-miss", "features", "uncached 4 KiB reads", "IOPS", MISS, goals),
    ]


def other_rows(rig: Rig) -> list[Row]:
    small, large = (Side(f"{size_text(rig.size(n))} cache", amount=n) for n in (1, 16))
    one = Side("1 connection")
    return [
        Row("metadata", "memory", "metadata in a full cache of distinct blocks", "%",
            measures.metadata_share, [Goal(small, at_most=2)]),
        Row("address", "memory", "metadata for each further address on shared content", "bytes",
            measures.further_address, [Goal(DEJAD, at_most=32)]),
        Row("cache-size", "scale", "CPU time for a cached read, by cache size", "us",
            measures.cache_scale, [Goal(small), Goal(large, small)]),
        Row("connections", "scale", "CPU time for a cached read, by connections", "us",
            measures.connection_scale,
            [Goal(one), *(Goal(Side(f"{n} connections", amount=n), one) for n in (20, 200))]),
        Row("fairness", "latency", "99th percentile of a light connection beside a busy one", "us",
            measures.fairness,
            [Goal(DEJAD, at_most=5000), Goal(Side("dejad, no busy one", amount=0)), Goal(TGT)]),
        Row("turn", "latency", "longest turn of the loop", "us", measures.longest_turn,
            [Goal(small, at_most=5000), Goal(large, at_most=5000)]),
        Row("idle-cpu", "idle", "CPU time when idle", "us/s", measures.idle_cpu,
            [Goal(DEJAD, at_most=0)]),
        Row("idle-memory", "idle", "resident memory after start", "MiB", measures.idle_memory,
            [Goal(small), Goal(large)]),
    ]


def boot_rows(rig: Rig) -> list[Row]:
    def goals(machines: int) -> list[Goal]:
        ours, theirs = replace(DEJAD, amount=machines), replace(TGT, amount=machines)
        return [Goal(ours), Goal(theirs, ours)]

    memory = f"in {size_text(rig.size(2))} of memory"
    return [
        *(Row(f"boot-{n}", "boot", f"until {n} machines have booted, {memory}", "s", boots.seconds,
              goals(n)) for n in (10, 200)),
        Row("boot-memory", "boot", f"peak use while 200 machines boot, {memory}", "MiB",
            boots.memory, goals(200)),
    ] if rig.boot_trace else []


def all_rows(rig: Rig) -> list[Row]:
    return [*speed_rows(rig), *feature_rows(), *other_rows(rig), *boot_rows(rig)]
