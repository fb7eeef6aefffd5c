"""Starting and stopping: what is refused, what is said, and what is left untouched."""

import fcntl
import json
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import pytest

from harness import DEJA, DEJAD, MiB, free_port, run, wait_for
from harness.libiscsi import Lun

# Runs a program under a seccomp filter that answers EPERM to io_uring_setup, as Docker's does.
FORBID_IO_URING = """
import ctypes, os, struct, sys
rules = [(0x20, 0, 0, 0), (0x15, 0, 1, 425), (6, 0, 0, 0x50001), (6, 0, 0, 0x7fff0000)]
code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *rule) for rule in rules))
libc, word = ctypes.CDLL(None), ctypes.c_ulong
assert not libc.prctl(38, word(1), word(0), word(0), word(0))
assert not libc.prctl(22, word(2), struct.pack("HP", len(rules), ctypes.addressof(code)))
os.execv(sys.argv[1], sys.argv[1:])
"""


def snapshot(folder):
    return {path: (path.lstat().st_size, path.lstat().st_mtime_ns) for path in folder.rglob("*")}


def command(*arguments, port=None):
    return [DEJAD, "--state", "state", "--control", "c.sock",
            "--listen", f"127.0.0.1:{port or free_port()}", *arguments]


def refused(folder, *arguments, port=None, wrapper=()):
    """What dejad says as it refuses to start. It must leave the folder as it was."""
    before = snapshot(folder)
    done = run(*wrapper, *command(*arguments, port=port), cwd=folder, status=1)
    assert snapshot(folder) == before
    return done.stderr


@pytest.mark.parametrize("arguments, cause", [
    (["missing.img"], "missing.img: No such file"),
    (["."], "Is a directory"),
    (["fifo"], "neither a regular file nor a block device"),
    (["empty.img"], "empty.img is empty"),
    (["odd.img"], "1000 bytes, which is not a multiple of the 512-byte sector"),
    (["a.img", "./a.img"], "named twice"),
    (["a.img", "soft.img"], "named twice"),
    (["a.img", "hard.img"], "named twice"),
    (["--set", "lun.size=2M", "new.img", "here/new.img"], "named twice"),
    (["--set", "lun.size=2M", "new.img", "a.img", "no/new.img"], "cannot create no/new.img"),
    (["--set", "lun.size=2M", "dangling.img"], "link to a file that does not exist"),
    (["--set", "lun.size=2M", "--read-only", "a.img"], "cannot be grown"),
    (["--set", "lun.size=2M", "--state", "a.img/x", "new.img"], "cannot keep state in a.img/x"),
    (["--control", "odd.img", "a.img"], "no socket"),
    (["--control", "x" * 108, "a.img"], "at most 107 bytes"),
    (["--cache", "lots", "a.img"], "--cache: size = lots"),
    (["--set", "cache", "a.img"], "SECTION.KEY=VALUE"),
    (["--set", "lun b.write=back", "a.img"], "there is no [lun b]"),
    (["--listen", "0.0.0.0:1", "--check", "a.img"], "add --allow"),
    (["--listen", "127.0.0.1:1", "--set", "server.http=0.0.0.0:1", "a.img"],
     "HTTP on 0.0.0.0:1 overlaps with 127.0.0.1:1"),
    (["--set", "server.http=127.0.0.1:1", "--set", "lab.listen=127.0.0.1:1", "a.img"],
     "HTTP on 127.0.0.1:1 overlaps with 127.0.0.1:1"),
    (["--config", "missing.conf"], "missing.conf: No such file"),
    (["--config", "a.img"], "a.img:1: holds a NUL byte"),
])
def test_fault_is_named_and_nothing_changes(tmp_path, disk, arguments, cause):
    os.link(disk("a.img", MiB), tmp_path / "hard.img")
    disk("empty.img", 0)
    disk("odd.img", 1000)
    os.mkfifo(tmp_path / "fifo")
    for link, target in [("soft.img", "a.img"), ("dangling.img", "gone"), ("here", ".")]:
        (tmp_path / link).symlink_to(target)
    assert cause in refused(tmp_path, *arguments)


@pytest.mark.parametrize("arguments", [[], ["--bogus"], ["--cache"], ["--config", "a", "b"]])
def test_wrong_usage(arguments):
    assert "--help" in run(DEJAD, *arguments, status=2).stderr


def test_busy_port_and_locked_file_are_both_named(tmp_path, dejad, disk):
    first = dejad(disk("a.img", MiB))
    said = refused(tmp_path, "--set", "lun.size=2M", "new.img", "a.img", port=first.port)
    assert "a.img: it is locked by another process" in said
    assert f"cannot listen on {first.portal}: Address already in use" in said
    run(*command("--check", "a.img", port=first.port), cwd=tmp_path)


def test_new_files_are_removed_if_a_later_one_fails(tmp_path):
    said = refused(tmp_path, "--set", "lun a.size=1M", "--set", "lun b.size=1G", "a.img", "b.img",
                   wrapper=["prlimit", f"--fsize={2 * MiB}"])
    assert "cannot create b.img: File too large" in said


def test_forbidden_io_uring_is_explained(tmp_path, disk):
    said = refused(tmp_path, disk(), wrapper=[sys.executable, "-c", FORBID_IO_URING])
    assert "seccomp" in said and "kernel.io_uring_disabled=0" in said


def test_waits_for_a_lock_and_a_port_that_are_about_to_go(dejad, disk):
    daemon = dejad(path := disk())
    daemon.stop()
    with open(path, "r+b") as file, socket.create_server(("127.0.0.1", daemon.port)) as server:
        fcntl.lockf(file, fcntl.LOCK_EX)
        threading.Timer(0.2, file.close).start()
        threading.Timer(0.4, server.close).start()
        daemon.start()
        assert file.closed


def test_size_creates_and_grows_but_never_shrinks(tmp_path, dejad, disk):
    small, large = disk("small.img", MiB, seed=1), disk("large.img", 8 * MiB)
    data, new = small.read_bytes(), tmp_path / "new.img"
    daemon = dejad("--set", "lun.size=4M", small, large, new)
    for number, size in enumerate([4 * MiB, 8 * MiB, 4 * MiB]):
        with Lun(daemon.url(number)) as lun:
            assert lun.size_bytes == size
    assert small.read_bytes() == data + bytes(3 * MiB)
    assert new.stat().st_blocks == 0 and new.stat().st_mode & 0o777 == 0o600


def test_printed_url_reaches_a_port_that_the_kernel_chose(dejad, disk):
    daemon = dejad("--listen", "127.0.0.1:0", "--listen", "127.0.0.1:@PORT@", disk())
    wait_for(lambda: "ready" in daemon.log, "the announcement")
    url, portal, iqn = re.search(r"(iscsi://(\S+)/(\S+)/0)", daemon.log).groups()
    assert portal != daemon.portal
    assert f"iscsiadm -m node -T {iqn} -p {portal} --login" in daemon.log
    assert "DIRECT_ACCESS" in run("iscsi-inq", url).stdout


def test_sighup_is_survived_and_sigterm_drains(dejad, disk):
    daemon = dejad("--set", "lun.write=back", path := disk())
    data = os.urandom(MiB)
    with Lun(daemon.url()) as lun:
        daemon.process.send_signal(signal.SIGHUP)
        wait_for(lambda: "SIGHUP" in daemon.log, "the signal")
        lun.write(0, data)
        daemon.stop()
    assert path.read_bytes()[:MiB] == data
    assert not daemon.control.exists()


@pytest.mark.slow
def test_idle_daemon_never_wakes(dejad, disk):
    daemon = dejad("--set", "lun.write=back", disk())

    def sleeps_for_two_ticks():
        before = daemon.proc("status")
        time.sleep(2.1)
        after = daemon.proc("status")
        return all(before[name] == after[name] for name in before if "ctxt_switches" in name)

    with Lun(daemon.url()) as lun:
        lun.write(0, os.urandom(4096), fua=True)
        daemon.stats()
        time.sleep(0.1)
        wait_for(sleeps_for_two_ticks, "the daemon to sleep")


def test_closed_streams_do_not_put_the_log_on_a_disk(dejad, disk):
    path = disk(size_bytes=MiB + 512)
    dejad(path, wrapper=["sh", "-c", 'exec "$@" <&- >&- 2>&-', "sh"]).stop()
    assert path.read_bytes() == bytes(MiB + 512)


def test_log_that_nobody_reads_stops_nothing(tmp_path, disk):
    port, iqn = free_port(), "iqn.2026-01.org.example:a"
    reader, writer = os.pipe()
    with subprocess.Popen(command("--iqn", iqn, disk(), port=port), cwd=tmp_path,
                          stderr=writer) as process, open(reader) as log:
        try:
            os.close(writer)
            assert any(line.startswith("ready") for line in log)
            filler = os.open(f"/proc/self/fd/{reader}", os.O_WRONLY | os.O_NONBLOCK)
            with pytest.raises(BlockingIOError), open(filler, "wb", buffering=0):
                while True:
                    os.write(filler, bytes(4096))
            run("iscsi-inq", f"iscsi://127.0.0.1:{port}/{iqn}/0", timeout=20)
            process.terminate()
            assert process.wait(20) == 0
        finally:
            process.kill()


def test_two_daemons_of_one_user_need_only_ports_and_files(tmp_path, disk, request):
    as_user = ["unshare", "--map-user=1000", "--map-group=1000"]
    if run(*as_user, "true", status=None).returncode:
        pytest.skip("user namespaces are not allowed here")
    runtime = tempfile.TemporaryDirectory()
    request.addfinalizer(runtime.cleanup)
    env = {**os.environ, "XDG_RUNTIME_DIR": runtime.name, "XDG_STATE_HOME": str(tmp_path)}
    for name in "ab":
        port, log = free_port(), tmp_path / f"{name}.log"
        with open(log, "w") as file:
            process = subprocess.Popen([*as_user, DEJAD, "--listen", str(port), disk(name)],
                                       env=env, stderr=file)
        request.addfinalizer(lambda process=process: (process.terminate(), process.wait(20)))
        wait_for(lambda: "ready" in log.read_text(), "dejad to start")

    second = Path(runtime.name, "deja", f"control-{port}.sock")
    assert f"deja stats --control {second}" in log.read_text()
    default = run(*as_user, DEJA, "stats", "--json", env=env)
    assert list(json.loads(default.stdout)["luns"]) == ["a"] and str(second) in default.stderr
    named = run(DEJA, "stats", "--json", "--control", second)
    assert list(json.loads(named.stdout)["luns"]) == ["b"]
    assert len(list(tmp_path.glob("deja/luns/*.serial"))) == 2


def test_a_config_in_place_of_a_disk_is_pointed_out(tmp_path):
    (tmp_path / "deja.conf").write_text("[lun a]\npath = a.img\n")
    assert "put --config before it" in refused(tmp_path, "deja.conf")


def test_a_config_of_tgt_is_pointed_out_once(tmp_path):
    (tmp_path / "targets.conf").write_text("<target iqn.x>\n  backing-store a.img\n</target>\n")
    assert refused(tmp_path, "--config", "targets.conf") == (
        "targets.conf:1: this is tgt's syntax; convert the file with `deja import-tgt`\n")


def test_a_cache_larger_than_memory_gets_a_warning(dejad, disk):
    memory_bytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    daemon = dejad("--cache", str(memory_bytes + MiB), disk())
    assert "larger than this machine's" in daemon.log
