"""/metrics, the status page and deja top."""

import http.client
import json
import re
import shutil
import subprocess

import pytest

from harness import DEJA, DEJAD, MiB, free_port, run
from harness.browser import Page
from harness.libiscsi import Lun

ODD = 'a"b\\c <img src=x onerror=alert(1)> é'


def get(daemon, path, status=200, method="GET"):
    connection = http.client.HTTPConnection(daemon.http, timeout=60)
    connection.request(method, path)
    with connection.getresponse() as reply:
        assert reply.status == status
        text = reply.read().decode()
    connection.close()
    return text


def samples(text):
    rows = [line.rsplit(" ", 1) for line in text.splitlines() if not line.startswith("#")]
    assert len(dict(rows)) == len(rows)
    return {name: float(value) for name, value in rows}


def watched(dejad, config):
    address = f"127.0.0.1:{free_port()}"
    daemon = dejad(config=f"[server]\nhttp = {address}\n{config}")
    daemon.http = address
    return daemon


@pytest.fixture
def daemon(dejad, disk):
    daemon = watched(dejad, f"[lun '{ODD}']\npath = odd.img\nsize = 1M\ntrace = hashes\n"
                            "[lun idle]\npath = idle.img\nsize = 1M\n"
                            f"[image golden]\npath = {disk('golden.img', MiB)}\n"
                            "[machine ann]\nmac = 52:54:00:00:00:0a\n")
    with Lun(daemon.url()) as lun:
        for _ in range(4):
            lun.write(0, b"x" * 8192)
        for _ in range(3):
            lun.read(0, 8192)
        lun.flush()
    return daemon


def test_metrics_have_every_counter_and_time_every_command(daemon):
    got, stats = samples(get(daemon, "/metrics")), daemon.stats()
    for name, counters in stats["luns"].items():
        label = json.dumps(name, ensure_ascii=False)
        assert {key: got[f"deja_{key}_total{{lun={label}}}"] for key in counters} == counters
    assert {key: got[f"deja_cache_{key}"] for key in stats["cache"]} == stats["cache"]
    assert sum(name.startswith("deja_trace_lost_records_total{") for name in got) == 1
    for command, count in ("read", 3), ("write", 4), ("flush", 1):
        label = f'{{command="{command}"'
        buckets = {float(name.split('"')[3]): value for name, value in got.items()
                   if name.startswith(f"deja_command_seconds_bucket{label}")}
        assert buckets[float("inf")] == got[f"deja_command_seconds_count{label}}}"] == count
        bounds, below = [0, *buckets], [0, *buckets.values()]
        spans = [(b - a, low, high) for a, b, low, high
                 in zip(below, below[1:], bounds, bounds[1:]) if b != a]
        assert (sum(n * low for n, low, _ in spans) <= got[f"deja_command_seconds_sum{label}}}"]
                <= sum(n * high for n, _, high in spans))
    assert got['deja_command_seconds_sum{command="flush"}'] > 0


def test_promtool_accepts_the_metrics(daemon):
    promtool = shutil.which("promtool") or pytest.skip("promtool is not installed")
    assert run(promtool, "check", "metrics", input=get(daemon, "/metrics")).stderr == ""


def test_nothing_else_is_served(daemon):
    for path in "/other", "/figures/", "/figures/-1", "/figures/" + "9" * 30:
        get(daemon, path, 404)
    get(daemon, "/metrics", 405, "POST")
    assert get(daemon, "/metrics", method="HEAD") == ""
    assert json.loads(get(daemon, "/figures/4294967295"))["luns"] == []


def test_the_port_is_announced_and_a_taken_one_refused(daemon, disk, tmp_path):
    assert f"http://{daemon.http}/" in daemon.log
    done = run(DEJAD, "--listen", "127.0.0.1:0", "--state", tmp_path, "--control", "c.sock",
               "--set", f"server.http={daemon.http}", disk(), status=1, cwd=tmp_path)
    assert f"cannot serve HTTP on {daemon.http}" in done.stderr


@pytest.mark.slow
def test_the_page_shows_the_figures_and_names_stay_text(daemon):
    page = Page(f"http://{daemon.http}/", "--virtual-time-budget=5000")
    assert ODD in page.text and "<img" not in page.markup
    assert re.search(r"lab/ann\s+off", page.text)
    assert page.markup.count("<canvas") == 4
    assert re.search(r"Hits\s+100.0%\s+of 24 KiB read", page.text)
    assert re.search(r"Silent writes\s+75.0%\s+of 32 KiB written", page.text)


def test_top_shows_what_happens_between_its_looks(daemon):
    idle = daemon.deja("top", "--count", 1, "--interval", 0.1).stdout
    assert re.search(rf"(?m)^ +0 +0 B +- +0 +0 B +- +- +{re.escape(ODD)}$", idle)
    command = [DEJA, "top", "--json", "--interval", "0.1", "--control", daemon.control]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as top, Lun(daemon.url(1)) as lun:
        try:
            top.stdout.readline()
            lun.read(0, MiB)
            frame = next(frame for frame, _ in zip(map(json.loads, top.stdout), range(300))
                         if frame["total"]["read_blocks"])
        finally:
            top.kill()
    assert list(frame["luns"]) == ["idle", ODD, "lab/ann"]
    assert frame["luns"]["idle"] == frame["total"] and frame["total"]["read_blocks"] <= 2560


@pytest.mark.parametrize("words", [["--interval", "0"], ["--interval", "nan"], ["--count", "0"],
                                   ["extra"]])
def test_top_refuses_wrong_usage(words):
    assert "Usage:" in run(DEJA, "top", *words, "--control", "none", status=2).stderr


def test_every_lun_of_several_pages_is_listed_once(dejad, disk):
    names = [f"d{number}" for number in range(300)]
    daemon = watched(dejad, "".join(
        f"[lun {name}]\npath = {disk(name, 4096)}\nserial = {name}\nread-only = yes\n"
        for name in names) + f"[image golden]\npath = {disk('golden.img', MiB)}\n" + "".join(
        f"[machine m{number}]\nmac = 52:54:00:00:00:{number:02x}\n" for number in range(100)))
    names += [f"lab/m{number}" for number in range(100)]
    assert re.findall(r'deja_pci_bytes_total{lun="(.*)"', get(daemon, "/metrics")) == names
    top = daemon.deja("top", "--json", "--count", 1, "--interval", 0.1).stdout
    assert list(json.loads(top)["luns"]) == list(daemon.stats()["luns"]) == names
