"""SIGHUP, deja reload and deja status."""

import concurrent.futures
import json
import os
import random
import signal
import struct
import threading

import pytest

from harness import DEJA, KiB, MiB, run, wait_for
from harness.initiator import CHECK_CONDITION, FINAL, GOOD, R2T, READ, SIMPLE, WRITE
from harness.libiscsi import Lun
from live_setup import (CAPACITY_CHANGED, IQN, LUNS_CHANGED, NO_SUCH_LUN, POWER_ON, attentions,
                        connection, lun, reload, section, session, status_of)

T = section("target t")
TWO = T + lun("a") + lun("b", write="back")
DATA = random.Random(1).randbytes(64 * KiB)


def ask(host, cdb, number=0):
    tag = host.start(bytes(cdb), FINAL | READ | SIMPLE, 256, lun=number)
    assert host.finish(tag).status == GOOD
    return bytes(host.data_in)


def report_luns(host):
    return list(ask(host, [0xa0, 0, 0, 0, 0, 0, 0, 0, 1, 0])[9::8])


def capacity(host, number=0):
    last, sector = struct.unpack(">II", ask(host, [0x25], number))
    return (last + 1) * sector


def descriptors(daemon):
    return len(os.listdir(f"/proc/{daemon.pid}/fd"))


def assert_unlocked(path):
    run("qemu-io", "-f", "raw", "-c", "read 0 512", path)


def test_only_those_concerned_hear_of_changes(dejad):
    other = section("target u") + lun("x", target="u")
    daemon = dejad(config=T + other + lun("a", target="t"))
    with session(daemon) as host, session(daemon) as scanner, session(daemon, "u") as bystander:
        assert reload(daemon) == "reloaded\n"
        assert attentions(host) == []

        said = reload(daemon, T + other + lun("a", target="t", size="8M")
                      + lun("b", target="t", number=9))
        assert "grew LUN a to 8 MiB" in said and f"added LUN b as {IQN}t/9" in said
        assert attentions(host) == [CAPACITY_CHANGED, LUNS_CHANGED]
        assert attentions(host, 9) == [POWER_ON]
        assert (capacity(host), capacity(host, 9)) == (8 * MiB, 4 * MiB)
        host.write(8 * MiB // 512 - 128, DATA)
        assert report_luns(scanner) == [0, 9]
        assert attentions(scanner) == [CAPACITY_CHANGED]

        reload(daemon, T + other + lun("a", target="t"))
        assert (host.attention(9), attentions(host)) == (NO_SUCH_LUN, [LUNS_CHANGED])
        assert (report_luns(host), attentions(bystander)) == ([0], [])
    assert (daemon.folder / "a.img").read_bytes()[-len(DATA):] == DATA


def test_sighup_finds_a_file_that_was_grown_from_outside(dejad, disk):
    path = disk(size_bytes=MiB, seed=1)
    daemon = dejad(path)
    with Lun(daemon.url()) as before:
        before.read()
    with open(path, "ab") as file:
        file.write(DATA)
    daemon.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "\nreloaded" in daemon.log, "the reload")
    with Lun(daemon.url()) as after:
        assert after.read() == path.read_bytes()


def test_a_removed_lun_is_stored_and_unlocked_while_peers_hold_its_commands(dejad):
    daemon = dejad(config=TWO)
    with session(daemon) as writer, session(daemon) as reader, Lun(daemon.url(1)) as disk:
        disk.write(0, DATA)
        for host in (writer, reader):
            attentions(host, 1)
        late = writer.start_write(0, len(DATA), lun=1)
        r2t = writer.receive(R2T)
        reads = {reader.start_read(0, 4 * MiB, lun=1) for _ in range(16)}
        wait_for(lambda: daemon.stats()["total"]["read_requests"], "the reads to begin")

        assert reload(daemon, T + lun("a")) == "removed LUN b\nreloaded\n"
        assert (daemon.folder / "b.img").read_bytes().startswith(DATA)
        assert_unlocked(daemon.folder / "b.img")
        reload(daemon, TWO)

        writer.answer_r2t(r2t, bytes(len(DATA)))
        refusal = writer.receive()
        assert (refusal.tag, refusal.sense) == (late, NO_SUCH_LUN)
        first = reader.receive()
        assert first.data.startswith(DATA)
        while reads:
            if (pdu := reader.receive()).has_status:
                reads.remove(pdu.tag)
    assert (daemon.folder / "b.img").read_bytes().startswith(DATA)
    assert daemon.stats()["total"]["write_requests"] == 1


def test_a_copy_ends_when_its_source_is_removed(dejad):
    big = T + lun("a", size="32M")
    daemon = dejad(config=big + lun("b", size="32M"))
    with session(daemon) as host:
        attentions(host, 1)
        devices = b"".join(b"\xe4\0\0\0" + ask(host, [0x12, 1, 0x83, 1, 0], number)[4:24]
                           + bytes(8) for number in (1, 0))
        segments = struct.pack(">BxHHH2xHQQ", 2, 24, 0, 1, 65535, 0, 0) * 64
        data = struct.pack(">xBH4xII", 0x18, len(devices), len(segments), 0) + devices + segments
        for _ in range(100):
            host.start(struct.pack(">B9xI2x", 0x83, len(data)), FINAL | WRITE | SIMPLE, len(data),
                       data)
        wait_for(lambda: daemon.stats()["luns"]["b"]["backend_read_bytes"], "the copies to begin")
        assert reload(daemon, big) == "removed LUN b\nreloaded\n"
        answers = [host.receive() for _ in range(100)]
        assert {pdu.sense for pdu in answers if pdu.status == CHECK_CONDITION} == {(0xa, 8, 4)}


def test_targets_come_and_go(dejad):
    one = T + lun("a", target="t")
    daemon = dejad(config=one)
    before = descriptors(daemon)
    for _ in range(3):
        reload(daemon, one + section("target u") + lun("x", target="u", write="back"))
        with session(daemon, "u") as host, connection(daemon, "u") as halfway:
            host.write(0, data := os.urandom(4096))
            halfway.login_step({**halfway.identity, "AuthMethod": "None"}, 0)
            assert f"removed target {IQN}u" in reload(daemon, one)
            assert host.is_closed() and halfway.is_closed()
        assert (daemon.folder / "x.img").read_bytes().startswith(data)
    with connection(daemon, "u") as late:
        assert late.try_login().login_status == 0x0203
    wait_for(lambda: descriptors(daemon) == before, "every descriptor to be closed")


def test_secrets_and_allow_lists(dejad):
    def config(secret, allow):
        return section("target t", chap_user="u", chap_secret=secret, allow=allow) + lun("a")

    old, new, stays, goes = "the-old-secret", "the-new-secret", "iqn.2026-01.t:a", "iqn.2026-01.t:b"
    daemon = dejad(config=config(old, f"{stays}, {goes}"))
    with (connection(daemon, name=stays) as kept, connection(daemon, name=goes) as banned,
          connection(daemon, name=stays) as halfway):
        for host in (kept, banned):
            host.chap("u", old)
            attentions(host.login())
        halfway.get_challenge()
        said = reload(daemon, config(new, stays))
        assert attentions(kept) == [] and banned.is_closed() and halfway.is_closed()
    for secret, status in [(old, 0x0201), (new, 0)]:
        with connection(daemon, name=stays) as host:
            assert host.chap("u", secret).login_status == status
    assert new not in said + daemon.log + json.dumps(status_of(daemon))


def test_the_cache_and_the_tier_are_resized(dejad, disk):
    def config(cache, nic):
        return section("cache", size=cache) + section("nic", size=nic) + lun("a")

    def read_twice():
        before = daemon.stats()["total"]
        assert host.read() == host.read() == path.read_bytes()
        return [daemon.stats()["total"][name] - before[name]
                for name in ("backend_read_bytes", "nic_read_hits")]

    path = disk("a.img", 4 * MiB, seed=2)
    daemon = dejad(config=config("1M", 0))
    with Lun(daemon.url()) as host:
        reload(daemon, config("16M", "8M"))
        read_twice()
        assert read_twice() == [0, 2048]
        reload(daemon, config("1M", 0))
        wait_for(lambda: daemon.stats()["cache"]["data_bytes"] <= MiB, "the cache to shrink")
        disk_bytes, tier_hits = read_twice()
        assert disk_bytes >= 6 * MiB and tier_hits == 0


def test_groups_stay_apart_when_their_order_changes(dejad):
    first = T + lun("a", number=0, share="one")
    daemon = dejad(config=first)
    reload(daemon, lun("b", number=1, share="two") + lun("c", number=2, share="ONE") + first)
    contents = []
    for number in (0, 2, 1):
        with Lun(daemon.url(number)) as disk:
            disk.write(0, DATA)
        contents.append(daemon.stats()["cache"]["data_bytes"] // len(DATA))
    assert contents == [1, 1, 2]


def test_tracing_is_turned_on_and_off(dejad):
    daemon = dejad(config=T + lun("a"))
    with session(daemon) as host:
        for step, keys in enumerate([{}, {"trace": "hashes"}, {"trace": "data", "size": "8M"},
                                     {"trace": "off"}]):
            reload(daemon, T + lun("a", **keys))
            attentions(host)
            host.write(8 * step, DATA[:4096])
    daemon.stop()
    traces = daemon.state / "traces/a"
    assert len(list(traces.iterdir())) == 2
    done = run(DEJA, "trace", "stats", "--json", traces)
    assert (json.loads(done.stdout)["write_requests"], done.stderr) == (2, "")


def test_overlays_are_added_grown_and_removed(dejad, disk):
    base, plain = disk("base.img", 4 * MiB, seed=3), T + lun("a")
    daemon = dejad(config=plain)
    reload(daemon, plain + lun("b", base=base) + lun("c", base=base))
    reload(daemon, grown := plain + lun("b", base=base, size="8M"))
    with Lun(daemon.url(1)) as overlay:
        overlay.write(6 * MiB, DATA)
    reload(daemon, plain)
    assert_unlocked(base)
    reload(daemon, grown.replace("size = 8M\n", ""))
    with Lun(daemon.url(1)) as overlay:
        assert overlay.read() == (base.read_bytes() + bytes(2 * MiB) + DATA).ljust(8 * MiB, b"\0")


REFUSALS = [
    ("[cache]\nsise = 1M\n", 2, "did you mean"),
    ("[cache]\nblock = 512\n", 2, "`block` in [cache] needs a restart"),
    ("[cache]\nsize = 1T\n", 2, "needs a restart"),
    ("[lun z]\npath = missing.img\nnumber = 7\n", 2, "No such file"),
    ("[lun z]\npath = a.img\nnumber = 7\n", 2, "named twice"),
    ("[lun z]\npath = b.img\nnumber = 7\n", 2, "being removed"),
    ("[lun z]\npath = locked.img\nnumber = 7\n", 2, "locked by another process"),
    ("[lun z]\npath = z.img\nbase = a.img\nnumber = 7\n", 3, "LUN a can write to it"),
    ("[lun z]\npath = z.img\nsize = 1M\nnumber = 1\n", 4, "would take number 1 from LUN b"),
    ("[lun b]\npath = b.img\nnumber = 1\n", 1, "`write` in [lun b] needs a restart"),
    ("[lun b]\npath = b.img\nwrite = back\n", 1, "keep it in place with `number = 1`"),
    ("[lun z]\npath = small.img\nsize = 1G\nnumber = 7\n", 3, "File too large"),
]


def test_a_refused_reload_changes_nothing(dejad, disk, tmp_path):
    def sizes():
        return {path.name: path.stat().st_size for path in tmp_path.glob("*.img")}

    dejad(disk("locked.img"))
    disk("small.img", MiB)
    daemon = dejad(config=TWO, wrapper=["prlimit", f"--fsize={64 * MiB}"])
    good = T + lun("a", size="8M", number=0) + lun("new", number=5) + section("nic", size=0)
    with session(daemon) as host:
        before = sizes(), status_of(daemon)
        for fault, line, cause in REFUSALS:
            text = fault + good.replace("number = 0\n", "") if "`number" in cause else fault + good
            said = reload(daemon, text, status=1)
            assert any(each.startswith(f"{daemon.config}:{line}: ") and cause in each
                       for each in said.splitlines()), said
            assert said.endswith("nothing has changed\n") and said in daemon.log
            assert (sizes(), status_of(daemon)) == before
        assert attentions(host) == []
    assert_unlocked(tmp_path / "small.img")
    reload(daemon, good)


def test_a_refused_reload_takes_back_the_growth_of_an_overlay(dejad, disk):
    def config(size):
        return T + lun("a", base=base, size=size)

    base = disk("base.img", 4 * MiB, seed=3)
    daemon = dejad(config=config("4M"), wrapper=["prlimit", f"--fsize={64 * MiB}"])
    assert "File too large" in reload(daemon, config("8M") + lun("b", path=disk(), size="1G"), 1)
    daemon.write_config(config("4M"))
    with Lun(daemon.restart().url()) as overlay:
        assert overlay.read() == base.read_bytes()


def test_reloads_at_once_are_all_answered(dejad):
    daemon = dejad(config=TWO)
    daemon.write_config(TWO + lun("c"))
    with concurrent.futures.ThreadPoolExecutor(8) as pool:
        assert all(said.endswith("reloaded\n") for said in pool.map(reload, [daemon] * 8))
    daemon.process.send_signal(signal.SIGHUP)
    daemon.stop()
    assert daemon.log.count("added LUN c") == 1


@pytest.mark.parametrize("write", ["through", "back"])
def test_reloads_under_verified_load(dejad, write):
    def config(step):
        return (section("cache", size=f"{1 + step % 3 * 4}M") + section("nic", size=f"{step % 2}M")
                + T + lun("a", write=write, size=f"{4 + step}M", trace=("off", "hashes")[step % 2])
                + lun("b", write=write) * (step % 2))

    def load():
        chance = random.Random(4)
        with session(daemon) as host:
            while not done.is_set():
                at, size = chance.randrange(8000) * 512, chance.randrange(1, 129) * 512
                data = chance.randbytes(size) if chance.random() < 0.5 else None
                tag = (host.start_write if data else host.start_read)(at // 512, size)
                if (answer := host.finish(tag, data)).status != GOOD:
                    heard.append(answer.sense)
                elif data:
                    model[at:at + size] = data
                else:
                    assert host.data_in == model[at:at + size]

    daemon, model, heard, done = dejad(config=config(0)), bytearray(4 * MiB), [], threading.Event()
    with concurrent.futures.ThreadPoolExecutor() as pool:
        loading = pool.submit(load)
        try:
            wait_for(lambda: any(model), "the load")
            for step in range(1, 13):
                reload(daemon, config(step))
                wait_for(lambda: len(heard) == 2 * step or loading.done(), "the attentions")
        finally:
            done.set()
        loading.result()
    assert heard == [CAPACITY_CHANGED, LUNS_CHANGED] * 12
    daemon.stop()
    assert (daemon.folder / "a.img").read_bytes() == model + bytes(12 * MiB)


def test_status_shows_names_as_text(dejad):
    daemon = dejad(config=TWO)
    assert "nobody is connected" in daemon.deja("status").stdout
    with session(daemon, name='x\x1b[2j\n"é%s') as host:
        [target] = status_of(daemon)["targets"]
        address, shown = "%s:%d" % host.socket.getsockname(), r'x\x1b[2j\x0a"é%s'
        assert target["sessions"] == [{"initiator": shown, "address": address, "commands": 0}]
        assert [(each["name"], each["number"], each["size_bytes"], each["write"], each["fault"])
                for each in target["luns"]] == [("a", 0, 4 * MiB, "through", None),
                                                ("b", 1, 4 * MiB, "back", None)]
        text = daemon.deja("status").stdout
        assert f"connected from {address}: {shown}\n" in text
        assert f"LUN 1 b: 4 MiB, write-back, {target['luns'][1]['path']}\n" in text


def test_status_is_whole_when_it_takes_several_pages(dejad):
    sections = [f"[target t{t}]\n" for t in range(70)]
    sections += [f"[lun l{n}]\ntarget = t{n % 70}\npath = l{n}.img\nsize = 1M\n"
                 for n in range(100)]
    daemon = dejad(config="".join(sections))
    with Lun(daemon.url()):
        targets = status_of(daemon)["targets"]
    assert [[each["name"] for each in target["luns"]] for target in targets] == [
        [f"l{n}" for n in range(t, 100, 70)] for t in range(70)]
    assert [len(target["sessions"]) for target in targets] == [1] + [0] * 69
