"""`deja bench` itself: against the null target, and through a relay that spoils the traffic."""

import contextlib
import json
import os
import pty
import signal
import socket
import subprocess
import threading
import zlib

import pytest

from harness import BUILD, DEJA, MiB, free_port, run, wait_for

DISK_BYTES = 4 * MiB
WRITE = ["--writes", "100", "--destroy-data"]
COMMAND, RESPONSE, DATA_IN = 0x01, 0x21, 0x25
WRITE_10, READ_10, SYNCHRONIZE_CACHE = 0x2A, 0x28, 0x35


def url(port):
    return f"iscsi://127.0.0.1:{port}/iqn.2026-12.test:null/0"


def bench(port, *options, status=0):
    return run(DEJA, "bench", url(port), *options, status=status)


def result(port, *options):
    return json.loads(bench(port, "--json", *options).stdout)


@pytest.fixture
def null():
    port = free_port()

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen([BUILD / "tools/bench/null-target", str(port), str(DISK_BYTES)]) as it:
        try:
            wait_for(listens, "the null target")
            yield port
        finally:
            it.kill()


def carry(source, sink, change):
    with contextlib.suppress(OSError), source.makefile("rb") as stream:
        while len(header := stream.read(48)) == 48:
            pdu = bytearray(header + stream.read((int.from_bytes(header[5:8], "big") + 3) & ~3))
            sink.sendall(change(pdu))
    with contextlib.suppress(OSError):
        sink.shutdown(socket.SHUT_RDWR)


@contextlib.contextmanager
def relay(port, request=lambda pdu: pdu, reply=lambda pdu: pdu):
    """A port that passes one connection on, with each PDU put through a function."""
    def serve():
        with listener.accept()[0] as near, socket.create_connection(("127.0.0.1", port)) as far:
            for end in near, far:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            back = threading.Thread(target=carry, args=(far, near, reply))
            back.start()
            carry(near, far, request)
            back.join()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(20)
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        yield listener.getsockname()[1]
        thread.join(20)


def commands_sent(port, *options):
    """The result, and each command as (opcode, sector, data)."""
    seen = []

    def note(pdu):
        if pdu[0] == COMMAND:
            seen.append((pdu[32], int.from_bytes(pdu[34:38], "big"), bytes(pdu[48:])))
        return pdu

    with relay(port, request=note) as near:
        return result(near, *options), seen


def written(port, *options):
    _, seen = commands_sent(port, *WRITE, "--once", *options)
    return {sector: data for opcode, sector, data in seen if opcode == WRITE_10}


def is_read_data(pdu):
    return pdu[0] == DATA_IN and len(pdu) > 512


def test_json_agrees_with_the_wire(null):
    got, seen = commands_sent(null, "--once", "--writes", "30", "--destroy-data", "--flush")
    opcodes = [opcode for opcode, _, _ in seen]
    assert got["read_requests"] == opcodes.count(READ_10)
    assert got["write_requests"] == opcodes.count(WRITE_10) == pytest.approx(307, abs=90)
    assert opcodes.index(SYNCHRONIZE_CACHE) == len(opcodes) - 1
    assert (got["version"], got["requests"], got["bytes"]) == (1, 1024, DISK_BYTES)
    assert got["iops"] == pytest.approx(1024 / got["seconds"])
    assert got["bytes_per_second"] == pytest.approx(DISK_BYTES / got["seconds"])
    latency = got["latency_us"]
    assert 0 < latency["p50"] <= latency["p99"] <= latency["max"] <= got["seconds"] * 1e6


def test_patterns(null):
    def sectors(*options):
        _, seen = commands_sent(null, "--span", "1M", *options)
        return [sector for opcode, sector, _ in seen if opcode == READ_10]

    in_order = list(range(0, 2048, 8))
    assert sectors("--once", "--pattern", "sequential") == in_order
    shuffled = sectors("--once")
    assert shuffled != in_order and sorted(shuffled) == in_order
    for options, skewed in ([], False), (["--zipf", "3"], True):
        drawn = sectors("--seconds", "0.01", "--depth", "128", *options)
        assert set(drawn) <= set(in_order)
        assert (max(map(drawn.count, set(drawn))) > len(drawn) / 2) == skewed


def test_new_data_is_never_repeated_and_does_not_compress(null):
    blocks = [*written(null).values(), *written(null).values()]
    assert len(set(blocks)) == 2048
    assert len(zlib.compress(b"".join(blocks[:64]))) >= 64 * 4096


def test_fixed_data_depends_on_the_seed_alone(null):
    first = written(null, "--data", "fixed")
    assert len(set(first.values())) == 1024
    assert written(null, "--data", "fixed") == first
    assert not set(written(null, "--data", "fixed", "--seed", "2").values()) & set(first.values())


def test_duplicates(null):
    pool = set(written(null, "--data", "fixed", "--duplicates", "100").values())
    assert 230 < len(pool) <= 256
    half = written(null, "--data", "fixed", "--duplicates", "50").values()
    assert sum(block in pool for block in half) == pytest.approx(512, abs=60)


@pytest.mark.parametrize("size", ["512", "1536", "4K", "256K"])
def test_a_sound_target_verifies(null, size):
    got = result(null, "--writes", "50", "--destroy-data", "--verify", "--size", size,
                 "--depth", "16", "--zipf", "1.2", "--seconds", "0.1")
    assert got["verified_bytes"] > 0


def test_verification_names_a_wrong_byte_left_by_an_earlier_run(null):
    def spoil(pdu):
        if pdu[32] == WRITE_10 and pdu[34:38] == (800).to_bytes(4, "big"):
            pdu[48 + 77] ^= 1
        return pdu

    bench(null, *WRITE, "--data", "fixed", "--once")
    assert result(null, "--verify", "--once", "--size", "1M")["verified_bytes"] == DISK_BYTES
    with relay(null, request=spoil) as near:
        bench(near, *WRITE, "--data", "fixed", "--once")
    done = bench(null, "--verify", "--once", "--size", "1M", status=1)
    assert f"wrong data at byte {800 * 512 + 77}:" in done.stderr
    assert not done.stdout


def test_verification_notices_lost_overwrites(null):
    first = {}

    def keep_the_first(pdu):
        if pdu[0] == COMMAND and pdu[32] == WRITE_10:
            pdu[48:] = first.setdefault(bytes(pdu[34:38]), pdu[48:])
        return pdu

    with relay(null, request=keep_the_first) as near:
        done = bench(near, *WRITE, "--verify", "--span", "4K", "--depth", "1", "--seconds", "0.5",
                     status=1)
    assert "not what this run wrote there" in done.stderr


@pytest.mark.parametrize("change, cause", [
    (lambda pdu: b"", "no command has completed for 1 s"),
    (lambda pdu: pdu[:16] + b"\0\0\xff\0" + pdu[20:], "a command that was not sent"),
    (lambda pdu: pdu[:40] + b"\0\0\2\0" + pdu[44:], "data that was not asked for"),
    (lambda pdu: pdu[:5] + b"\0\2\0" + pdu[8:48 + 512], "after only 512 of 4096 bytes"),
    (lambda pdu: b"\x3f" + pdu[1:], "rejected"),
])
def test_a_faulty_target_fails_the_run(null, change, cause):
    with relay(null, reply=lambda pdu: change(pdu) if is_read_data(pdu) else pdu) as near:
        assert cause in bench(near, "--once", "--timeout", "1", status=1).stderr


def test_a_busy_target_is_asked_again(null):
    busy = iter(range(5))

    def refuse(pdu):
        if is_read_data(pdu) and next(busy, None) is not None:
            return bytes([RESPONSE, 0x80, 0, 0x08, 0, 0, 0, 0]) + pdu[8:48]
        return pdu

    with relay(null, reply=refuse) as near:
        got = result(near, "--once")
    assert (got["requests"], got["retries"]) == (1024, 5)


def test_writing_needs_consent(null):
    bench(null, *WRITE, "--data", "fixed", "--once")
    assert "--destroy-data" in bench(null, "--writes", "0.1", status=2).stderr
    bench(null, "--destroy-data", "--seconds", "0.05")
    assert result(null, "--verify", "--once")["verified_bytes"] == DISK_BYTES


@pytest.mark.parametrize("options, cause", [
    ("--size 1000", "multiple of 512"), ("--size 1G", "--size"), ("--depth 0", "--depth"),
    ("--connections -1", "--connections"), ("--writes 101", "--writes"),
    ("--seconds nan", "--seconds"), ("--pattern spiral", "sequential"), ("--data old", "fixed"),
    ("--once --pattern zipf", "--once"), ("--span 1K", "--span"), ("--colour=hush", "--colour"),
    ("--json=yes", "takes no value"), ("--depth", "needs a value"), ("disk.img", "iSCSI URL"),
    ("--depth iscsi://u%hush@127.0.0.1/t/0", "--depth"), ("iscsi://u%hush@127.0.0.1/t", "LUN"),
])
def test_bad_options(null, options, cause):
    done = bench(null, *options.split(), status=2)
    assert cause in done.stderr and "hush" not in done.stderr


@pytest.mark.parametrize("options, cause", [
    ("--span 5M", "--span is larger"), ("--size 8M", "--size is larger"),
    ("--size 1M --verify --writes 1 --destroy-data", "lower --depth"),
])
def test_options_that_do_not_suit_the_lun(null, options, cause):
    assert cause in bench(null, *options.split(), status=1).stderr


def test_a_closed_port():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        assert "Connection refused" in bench(unused.getsockname()[1], status=1).stderr


def test_a_target_that_skips_mutual_chap_is_refused(null):
    done = run(DEJA, "bench", url(null).replace("//", "//u%hush@")
               + "?target_user=m&target_password=hush2", status=1)
    assert "mutual CHAP" in done.stderr and "hush" not in done.stderr


def test_progress_shows_on_a_terminal_and_an_interrupt_keeps_the_figures(null):
    assert bench(null, "--depth", "1", "--seconds", "0.5").stderr == ""
    screen, terminal = pty.openpty()
    command = [DEJA, "bench", url(null), "--depth", "1", "--seconds", "60", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal,
                          env={**os.environ, "TERM": "xterm"}) as process:
        os.close(terminal)
        with open(screen, "rb", buffering=0) as shown:
            while b"IOPS" not in shown.read(4096):
                pass
            process.send_signal(signal.SIGINT)
            got = json.loads(process.communicate(timeout=20)[0])
    assert process.returncode == 1
    assert got["interrupted"] and got["requests"] > 0 and got["seconds"] < 50
