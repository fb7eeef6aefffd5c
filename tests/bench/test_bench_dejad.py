"""`deja bench` and tools/compare against the real daemon."""

import json
import os
import shutil

import pytest

from harness import BUILD, DEJA, MiB, ROOT, run

WRITE = ["--writes", "100", "--destroy-data"]
IQN = "iqn.2026-12.test:bench"
CONFIG = f"""
[target t]
iqn = {IQN}
chap-user = user
chap-secret = hush-initiator
mutual-user = server
mutual-secret = hush-the-target
[lun a]
path = disk.img
"""


def bench(*arguments, **options):
    return json.loads(run(DEJA, "bench", "--json", *arguments, **options).stdout)


def test_several_luns_and_many_connections(dejad, disk):
    daemon = dejad(disk("a.img"), disk("b.img"))
    got = bench(daemon.url(0), daemon.url(1), "--connections", "101", "--depth", "2", "--once",
                "--writes", "50", "--destroy-data", "--verify", "--flush")
    assert got["requests"] == 8192
    assert got["verified_bytes"] == got["write_requests"] * 4096
    stats = daemon.stats()
    assert stats["total"]["write_requests"] == got["write_requests"]
    assert stats["total"]["read_requests"] == 8192
    assert [lun["flush_requests"] for lun in stats["luns"].values()] == [1, 1]


def test_large_writes_verify_until_the_file_is_damaged(dejad, disk):
    path = disk()
    daemon = dejad(path)
    bench(daemon.url(), *WRITE, "--data", "fixed", "--once", "--size", "4M")
    daemon.restart()
    assert bench(daemon.url(), "--verify", "--once")["verified_bytes"] == 16 * MiB
    daemon.stop()
    data = bytearray(path.read_bytes())
    data[9_999_999] ^= 0x10
    path.write_bytes(data)
    daemon.start()
    done = run(DEJA, "bench", daemon.url(), "--verify", "--once", status=1)
    assert "wrong data at byte 9999999:" in done.stderr


def test_a_lun_beyond_two_tebibytes(dejad, disk):
    daemon = dejad(disk(size_bytes=8 << 40))
    got = bench(daemon.url(), *WRITE, "--verify", "--size", "1M", "--seconds", "0.01")
    assert got["verified_bytes"] > 0


def test_refusals_are_named(dejad, disk):
    daemon = dejad("--read-only", disk())
    for words, cause in [([daemon.url(), *WRITE], "read-only"), ([daemon.url(7)], "no such LUN"),
                         ([daemon.url(iqn=IQN)], "no such target")]:
        assert cause in run(DEJA, "bench", *words, status=1).stderr


def test_chap(dejad, disk):
    disk()
    plain = dejad(config=CONFIG).url(iqn=IQN)

    def attempt(credentials, query="", status=1, **options):
        done = run(DEJA, "bench", plain.replace("//", f"//{credentials}") + query, "--json",
                   "--seconds", "0.01", status=status, **options)
        assert "hush" not in done.stdout + done.stderr
        return done.stderr

    good, mutual = "user%hush-initiator@", "?target_user=server&target_password="
    attempt(good, mutual + "hush-the-target", status=0)
    attempt("user@", status=0, env={**os.environ, "LIBISCSI_CHAP_PASSWORD": "hush-initiator"})
    assert "wants a CHAP user" in attempt("")
    assert "secret is wrong" in attempt("user%hush-mistaken@")
    assert "failed mutual CHAP" in attempt(good, mutual + "hush-mistaken")


def compare(folder, *arguments, status=0):
    return run(ROOT / "tools/compare", "--build", BUILD, "--folder", folder, "--span", "16",
               "--seconds", "0.1", *arguments, status=status)


needs_root = pytest.mark.skipif(
    not shutil.which("unshare") or run("unshare", "-n", "true", status=None).returncode != 0,
    reason="tools/compare needs root and a network namespace")


@pytest.mark.slow
@needs_root
def test_compare_reports_and_cleans_up(tmp_path):
    done = compare(tmp_path, "read", "--only", "dejad,null", "--json",
                   "--markdown", tmp_path / "table.md")
    (row,) = json.loads(done.stdout)["rows"]
    ours, limit = row["sides"]["dejad"], row["sides"]["null"]
    assert ours["median"] == sorted(ours["samples"])[1]
    against_tgt, against_null = row["goals"]
    assert against_tgt["met"] is None
    assert against_null["value"] == ours["median"] / limit["median"]
    assert against_null["met"] == (against_null["value"] >= 0.7)
    assert f"| {ours['median']:,.0f} (" in (tmp_path / "table.md").read_text()
    assert [path.name for path in tmp_path.iterdir()] == ["table.md"]


@pytest.mark.slow
@needs_root
def test_compare_gives_no_figure_for_a_row_that_measured_something_else(tmp_path):
    done = compare(tmp_path, "read", "--only", "dejad", "--span", "64", "--set", "cache.size=32M",
                   "--json", status=1)
    (row,) = json.loads(done.stdout)["rows"]
    assert not row["sides"] and "not cached" in row["failures"]["dejad"]
