"""deja replay, onto dejad."""

import json
import random
import signal
import subprocess

import pytest

from harness import DEJA, KiB, MiB, run, wait_for
from workloads import BLOCK, ZEROS, figures, fiu_line, msr_line, refusal, save

CONSENT = "--destroy-data"
IQN = "iqn.2026-12.test:replay"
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


def blocks_of(path, count):
    data = path.read_bytes()
    return [data[i * BLOCK:(i + 1) * BLOCK] for i in range(count)]


def assert_same_duplicates(blocks, contents):
    assert len(set(blocks)) == len(set(contents)) == len(set(zip(blocks, contents)))
    assert [block == bytes(BLOCK) for block in blocks] == [each == ZEROS for each in contents]


def test_it_writes_only_with_consent(dejad, disk, tmp_path):
    image = disk(size_bytes=MiB, seed=1)
    before, daemon = image.read_bytes(), dejad(image)
    trace = save(tmp_path, [fiu_line("R", 1, 1), fiu_line("W", 2, 2)])
    assert CONSENT in refusal("replay", trace, daemon.url(), status=2)
    assert CONSENT in refusal("replay", trace, daemon.url(), "--reads-only", "--prepare", status=2)
    assert daemon.stats()["total"]["read_requests"] == 0
    got = figures("replay", trace, daemon.url(), "--reads-only")
    assert (got["read_requests"], got["write_requests"], got["skipped_requests"]) == (1, 0, 1)
    assert image.read_bytes() == before


def test_made_up_content_has_the_same_duplicates_across_luns(dejad, disk, tmp_path):
    chance, images = random.Random(1), [disk(f"{i}.img", MiB, seed=i) for i in range(2)]
    writes = [(device, chance.randrange(40), chance.choice([ZEROS, *range(30)]))
              for _ in range(600) for device in (10, 9)]
    trace = save(tmp_path, [fiu_line("W", block, content, device)
                            for device, block, content in writes])
    daemon = dejad(*images)
    got = figures("replay", trace, daemon.url(0), daemon.url(1), CONSENT)
    assert {each["name"]: each["url"] for each in got["devices"]} == {
        "8,9": daemon.url(0), "8,10": daemon.url(1)}
    last = {(device, block): content for device, block, content in writes}
    assert_same_duplicates(blocks_of(images[0], 40) + blocks_of(images[1], 40),
                           [last[key] for key in sorted(last)])
    assert daemon.stats()["total"]["write_requests"] == got["write_requests"] == 1200


def test_prepare_gives_reads_their_duplicates_and_writes_their_silence(dejad, disk, tmp_path):
    contents = [1, 2, 1, ZEROS, 2, 3]
    trace = save(tmp_path, [*(fiu_line("R", *each) for each in enumerate(contents)),
                            fiu_line("W", 1, 2), fiu_line("W", 5, 4), fiu_line("R", 5, 4)])
    image = disk(size_bytes=MiB, seed=1)
    daemon = dejad(image)
    got = figures("replay", trace, daemon.url(), CONSENT, "--prepare")
    assert got["prepared_bytes"] == 6 * BLOCK
    assert_same_duplicates(blocks_of(image, 6), [1, 2, 1, ZEROS, 2, 4])
    assert daemon.stats()["total"]["silent_writes"] == 1


def test_overlapping_writes_keep_their_order(dejad, disk, tmp_path):
    # A long write waits for R2T, so a short one sent after it would land first.
    chance = random.Random(1)
    lines = [msr_line("W", (i // 3 * 2048 + chance.randrange(64)) * 512, size)
             for i, size in enumerate([1500 * KiB, 512, 8 * KiB] * 12)]
    images = [disk("deep.img"), disk("serial.img")]
    daemon = dejad(*images)
    for lun, depth in enumerate([256, 1]):
        figures("replay", save(tmp_path, lines), daemon.url(lun), CONSENT, "--depth", depth)
    assert images[0].read_bytes() == images[1].read_bytes()
    assert len(set(blocks_of(images[0], 3000)[8:])) == 3000 - 8


def test_long_and_unaligned_requests_are_fitted_to_the_lun(dejad, disk, tmp_path):
    daemon = dejad(disk(size_bytes=64 * MiB), "--set", "lun.sector=4096")
    trace = save(tmp_path, [msr_line("R", 512, 40 * MiB), msr_line("W", 3584, 1024)])
    figures("replay", trace, daemon.url(), CONSENT)
    total = daemon.stats()["total"]
    assert (total["read_blocks"], total["write_blocks"]) == (40 * MiB // BLOCK + 1, 2)


def test_what_cannot_work_is_refused_before_any_write(dejad, disk, tmp_path):
    image = disk(size_bytes=MiB)
    daemon, locked = dejad(image), dejad("--read-only", disk("locked.img"))
    url, first = daemon.url(), fiu_line("W", 1, 1)
    for lines, words, status, cause in [
        ([first, fiu_line("W", 256, 1)], [url], 1, "--wrap"),
        ([first, "oops\n"], [url], 1, "trace.txt:2"),
        ([first, fiu_line("W", 1, 1, device=1)], [url], 2, "devices are: '8,0' '8,1'"),
        ([first], [f"8,0={url}", f"8,1={url}"], 2, "no device 8,1"),
        ([first], [f"8,0={url}", f"8,0={url}"], 2, "two URLs"),
        ([first], [locked.url()], 1, "is read-only"),
        ([first], [daemon.url(7)], 1, "LOGICAL_UNIT_NOT_SUPPORTED"),
        ([first], [url, "--speed", "nan"], 2, "--speed"),
        ([first], [url, "--depth", "257"], 2, "1 to 256"),
        ([first], [], 2, "name a LUN"),
        (["1\n"], [url, "--pace"], 2, "no times"),
        (["1\n"], [url, "--prepare"], 2, "unavailable"),
    ]:
        assert cause in refusal("replay", save(tmp_path, lines), *words, CONSENT, status=status)
    assert daemon.stats()["total"]["write_requests"] == 0


def test_one_device_is_picked_and_wrapped(dejad, disk, tmp_path):
    image = disk(size_bytes=MiB)
    lines = [fiu_line("W", 256 * 1000 + 2, 1), fiu_line("W", 1, 1), fiu_line("W", 0, 1, device=1)]
    got = figures("replay", "-", f"8,0={dejad(image).url()}", CONSENT, "--wrap",
                  input="".join(lines))
    assert got["skipped_requests"] == 1
    assert_same_duplicates(blocks_of(image, 4), [ZEROS, 1, 1, ZEROS])


def test_the_recorded_pace_is_kept_only_when_asked_for(dejad, disk, tmp_path):
    url = dejad(disk()).url()
    day = save(tmp_path, [msr_line("R", 0, BLOCK, seconds) for seconds in (0, 500, 86400)])
    assert figures("replay", day, url, timeout=60)["requests"] == 3
    assert figures("replay", day, url, "--speed", 86400 * 4, timeout=60)["seconds"] >= 0.25
    short = save(tmp_path, [msr_line("R", 0, BLOCK, seconds) for seconds in (0, 0.3)])
    assert figures("replay", short, url, "--pace")["seconds"] >= 0.3


def test_mutual_chap(dejad, disk, tmp_path):
    disk()
    place = f"{dejad(config=CONFIG).portal}/{IQN}/0?target_user=server&target_password="
    trace = save(tmp_path, ["1\n"])
    done = run(DEJA, "replay", trace, f"iscsi://user%hush-initiator@{place}hush-the-target")
    assert "Reads      1," in done.stdout and "hush" not in done.stdout + done.stderr
    for ours, theirs in ("hush-wrong-one", "hush-the-target"), ("hush-initiator", "hush-wrong-one"):
        message = refusal("replay", trace, f"iscsi://user%{ours}@{place}{theirs}")
        assert IQN in message and "hush" not in message


@pytest.mark.parametrize("event, message", [("interrupt", "interrupted"),
                                            ("kill", "connection was lost"),
                                            ("freeze", "no answer in time")])
def test_a_replay_that_is_cut_short_says_so(dejad, disk, tmp_path, event, message):
    daemon = dejad(disk())
    trace = save(tmp_path, [msr_line("R", 0, BLOCK, i / 10) for i in range(3000)])
    timeout = "2" if event == "freeze" else "60"
    with subprocess.Popen([DEJA, "replay", trace, daemon.url(), "--pace", "--json",
                           "--timeout", timeout],
                          stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as replay:
        try:
            wait_for(lambda: daemon.stats()["total"]["read_requests"], "the first read")
            if event == "interrupt":
                replay.send_signal(signal.SIGINT)
            elif event == "kill":
                daemon.kill()
            else:
                daemon.process.send_signal(signal.SIGSTOP)
            output, errors = replay.communicate(timeout=60)
        finally:
            replay.kill()
            if daemon.process:
                daemon.process.send_signal(signal.SIGCONT)
    assert replay.returncode == 1 and message in errors and len(errors.splitlines()) == 1
    assert json.loads(output)["interrupted"] if event == "interrupt" else output == ""
