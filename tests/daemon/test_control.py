"""The control socket, and `deja stats`."""

import contextlib
import json
import os
import re
import resource
import select
import socket
from pathlib import Path

import pytest

from harness import DEJA, MiB, ROOT, run, wait_for
from harness.libiscsi import Lun


def connect(daemon):
    client = socket.socket(socket.AF_UNIX)
    client.connect(str(daemon.control))
    client.settimeout(30)
    return client


def ask(daemon, request):
    with connect(daemon) as client, client.makefile() as replies:
        client.sendall(request)
        return json.loads(replies.readline())


def test_stats_count_what_was_done(dejad, disk):
    daemon = dejad("--nic", "0", disk("a.img", MiB, seed=1), disk("b.img", MiB, seed=1))
    with Lun(daemon.url(0)) as first, Lun(daemon.url(1)) as second:
        first.read(request_bytes=MiB)
        first.write(0, first.read(request_bytes=MiB), request_bytes=MiB)
        second.read(request_bytes=MiB)
    stats = daemon.stats()
    luns, cache = stats["luns"], stats["cache"]
    assert stats["version"] == 1 and stats["loop"]["longest_turn_us"] > 0
    assert (cache["addresses"], cache["contents"], cache["data_bytes"]) == (512, 256, MiB)
    assert stats["total"] == {name: luns["a"][name] + luns["b"][name] for name in luns["a"]}
    assert (luns["a"]["read_requests"], luns["a"]["silent_writes"]) == (2, 256)

    table = daemon.deja("stats").stdout
    assert re.search(r"2 MiB +50.0% +1 MiB +1 MiB +100.0% +0 B +0.0% +a\n", table), table
    assert "modelled" in table
    listed = dict(re.findall(r"^(\w+) +(\d+) ", daemon.deja("stats", "--all").stdout, re.MULTILINE))
    assert listed == {name: str(value) for name, value in {**cache, **stats["total"]}.items()}
    manual = (ROOT / "docs/statistics.md").read_text()
    assert [name for name in [*listed, *stats["loop"]] if f"`{name}`" not in manual] == []


@pytest.mark.slow
def test_reply_larger_than_the_socket_buffer(dejad, disk):
    config = "".join(f"[lun {n}]\npath = {disk(f'{n}.img', 4096)}\nserial = {n}\n"
                     for n in range(400))
    assert len(dejad(config=config).stats()["luns"]) == 400


def test_no_daemon(tmp_path):
    said = run(DEJA, "stats", "--control", "none.sock", cwd=tmp_path, status=1).stderr
    assert "cannot reach dejad at none.sock" in said
    assert "Usage" in run(DEJA, "stats", "extra", status=2).stderr


def test_an_ordinary_user_is_told_of_sudo(tmp_path):
    user = [] if os.geteuid() else ["unshare", "--map-user=1000"]
    said = run(*user, "env", f"XDG_RUNTIME_DIR={tmp_path}", DEJA, "status", status=1).stderr
    assert "use sudo" in said


def test_socket_is_private_and_bad_requests_are_answered(dejad, disk):
    daemon = dejad(disk(), wrapper=["sh", "-c", 'umask 0 && exec "$@"', "sh"])
    assert daemon.control.stat().st_mode & 0o777 == 0o600
    for request, cause in [(b"stats\n", "one line of JSON"), (b"[" * 5000 + b"\n", "one line"),
                           (b'{"command": 1}\n', "one line"), (b'{"command": "x"}\n', "unknown"),
                           (b" " * 16384, "limit of 16 KiB")]:
        assert cause in ask(daemon, request)["error"]
    assert ask(daemon, b'{"command": "stats"}\r\n')["result"]["version"] == 1


def test_silent_clients_are_bounded_and_delay_nothing(dejad, disk):
    daemon = dejad(disk())
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(connect(daemon)) for _ in range(64)]
        assert "too many" in daemon.deja("stats", status=1).stderr
        clients[0].close()
        wait_for(lambda: not daemon.deja("stats", status=None).returncode, "a free place")
        daemon.stop(timeout=8)


def cpu_ticks(daemon):
    return sum(map(int, Path(f"/proc/{daemon.pid}/stat").read_text().split()[13:15]))


def test_lack_of_descriptors_neither_spins_nor_lasts(dejad, disk):
    daemon = dejad(disk())
    daemon.stats()
    limits = resource.prlimit(daemon.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(daemon.pid, resource.RLIMIT_NOFILE, (3, limits[1]))
    # The accept that was already waiting still has the old limit.
    with connect(daemon), connect(daemon) as client:
        client.sendall(b'{"command": "stats"}\n')
        before = cpu_ticks(daemon)
        assert not select.select([client], [], [], 0.5)[0]
        assert cpu_ticks(daemon) - before < 5
        resource.prlimit(daemon.pid, resource.RLIMIT_NOFILE, limits)
        assert client.recv(10) == b'{"result":'


@pytest.mark.slow
def test_silent_client_is_dropped(dejad, disk):
    with connect(dejad(disk())) as client:
        assert client.recv(1) == b""


@pytest.mark.slow
def test_socket_of_a_live_daemon_is_not_taken(dejad, disk):
    first = dejad(disk("a.img"))
    with pytest.raises(AssertionError, match="another daemon is using it"):
        dejad("--control", first.control, disk("b.img"))
    assert list(first.stats()["luns"]) == ["a"]
