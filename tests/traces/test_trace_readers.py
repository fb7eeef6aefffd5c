"""Every format, as people save it, through `deja trace dump` and `export`."""

import csv
import gzip
import hashlib
import io
import struct
import subprocess
import tarfile

import pytest

from harness import DEJA, ROOT, run
from trace_tools import (LUN, MAGIC, RECORDS, ZERO_DIGEST, brief, chunk, chunks, compress, fiu,
                         records, varints)

SEEDS = ROOT / "tests/fuzz/seeds/trace_text"
SAMPLE = ROOT / "tests/samples/trace-v1"

EXPECTED = {
    "fiu": [("write", 4096, 4096), ("read", 32256, 1024), ("read", 4096, 4096),
            ("write", 8192, 8192)],
    "msr": [("read", 7014609920, 24576), ("write", 512, 1024), ("write", 4096, 4096)],
    "cloudphysics": [("write", 3584, 512), ("read", 7680, 69632), ("flush", 0, 0)],
    "blkparse": [("write", 51200, 4096), ("write", 55296, 4096), ("flush", 0, 0),
                 ("read", 1024, 512), ("unmap", 1 << 20, 1 << 30)],
    "sectors": [("read", 32768, 2048), ("write", 0, 512)],
    "keys": [("read", 4096 * key, 4096) for key in (7, 0, 123456789012, 7)],
}


def tar_of(*members):
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode="w") as archive:
        for number, data in enumerate(members):
            info = tarfile.TarInfo(f"{'long' * 40}{number}")
            info.size = len(data)
            archive.addfile(info, io.BytesIO(data))
    return out.getvalue()


def halves(text):
    first, rest = text.split("\n", 1)
    return first.encode(), rest.encode()


SAVED = {
    "plain": lambda text: text.encode(),
    "bom-crlf": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": lambda text: text.encode("utf-16-be"),
    "upper": lambda text: text.upper().encode(),
    "lower": lambda text: text.lower().encode(),
    "untidy": lambda text: ("\n# note\n" + text.replace("\n", " \n\n")).rstrip().encode(),
    "gzip": lambda text: gzip.compress(text[:9].encode()) + gzip.compress(text[9:].encode()),
    "zstd": lambda text: compress(text[:9].encode()) + compress(text[9:].encode()),
    "tar.gz": lambda text: gzip.compress(tar_of(*halves(text))),
}


@pytest.fixture
def saved(tmp_path):
    def save(data, name="trace"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return path

    return save


def seed(name):
    return (SEEDS / name).read_text()


def refusal(*arguments, status=1):
    return run(DEJA, "trace", "dump", *arguments, status=status).stderr


@pytest.mark.parametrize("name", EXPECTED)
def test_a_format_is_detected_however_it_was_saved(saved, name):
    for way, encode in SAVED.items():
        assert brief(saved(encode(seed(name)))) == EXPECTED[name], way
    assert brief("--format", name, "-", input=seed(name)) == EXPECTED[name]
    assert brief("-", input=seed(name) * 2) == EXPECTED[name] * 2


def test_columns_follow_the_header(saved):
    text = 'LBN;"Size";note;Op;Time;Version\n7;512;"a;b";2A;5;1\n'
    assert brief(saved(text)) == [("write", 3584, 512)]
    headless = seed("cloudphysics").split("\n", 1)[1]
    assert brief(saved(headless)) == EXPECTED["cloudphysics"]
    header = "Timestamp,Host Name,Disk Number,Type,Offset,Size,Response Time\n"
    assert brief(saved(header + seed("msr"))) == EXPECTED["msr"]


def test_msr_keeps_every_tick_and_device(saved):
    first, second, third = records(saved(seed("msr")))
    assert first["stamp_ns"] == (128166372003061629 - 116444736000000000) * 100
    assert (second["time_ns"], second["latency_ns"]) == (100, 283300)
    assert [first["device"], third["device"]] == ["web_0", "web_1"]


def test_fiu_content(saved):
    first, sectors, zeros, _ = records(saved(seed("fiu")))
    assert (first["initiator"], first["digest_bytes"]) == ("Web Content", 4096)
    assert (sectors["digest_bytes"], sectors["digests"][0]) == (512, ZERO_DIGEST)
    assert zeros["digests"] == [ZERO_DIGEST]


def test_binary_keys(saved):
    keys = [1, 70000, 2, 1]
    packed = struct.pack(">4I", *keys)
    assert brief(saved(packed)) == [("read", 4096 * key, 4096) for key in keys]
    assert "middle of a 4-byte key" in refusal("--format", "keys-be32", saved(packed[:-1]))


def test_keys_may_be_64_bit_hashes(saved):
    offsets = [at for _, at, _ in brief(saved(f"{2**64 - 1}\n{2**63}\n{2**64 - 1}\n0\n"))]
    assert offsets[0] == offsets[2] and len(set(offsets)) == 3


@pytest.mark.parametrize("actions", ["QGMIDRC", "Q", "DRC", "DR", "C", "IR", "GM", "A"])
def test_blkparse_counts_each_request_once(saved, actions):
    lines = [line for line in seed("blkparse").splitlines(True)
             if line.startswith("  8,0") and line.split()[5] in actions]
    found = brief(saved("".join(lines)))
    assert sum(size for op, _, size in found if op == "write") == 8192
    assert [size for op, _, size in found if op == "read"] == [512]


def test_blkparse_ignores_completions_from_before_the_capture(saved):
    early = "  8,0 0 1 0.000000000 0 C W 999 + 8 [0]\n"
    assert brief(saved(early + seed("blkparse"))) == EXPECTED["blkparse"]


def test_time_never_steps_back(saved):
    stamps = [9000000, 9000010, 9000005, 9000020, 100, 130]
    found = records(saved("".join(f"{stamp} R 0 1\n" for stamp in stamps)))
    assert [record["time_ns"] // 1000 for record in found] == [0, 10, 10, 20, 20, 50]


def test_a_folder_joins_the_parts_of_a_device_and_merges_devices(saved, tmp_path):
    saved(fiu([("R", 2, 1), ("R", 3, 1)]), "mail/day.10")
    saved(gzip.compress(fiu([("R", 0, 1), ("R", 1, 1)]).encode()), "mail/day.9")
    saved(fiu([("W", 100, 1), ("W", 101, 1)], device="8 16"), "web/deep/one")
    saved("These are traces.\nOf two servers.\n", "README")
    done = run(DEJA, "trace", "dump", tmp_path, tmp_path / "mail")
    assert "README: is not a trace; left out" in done.stderr
    assert [at // 4096 for _, at, _ in brief(tmp_path)] == [0, 100, 1, 2, 101, 3]


@pytest.mark.parametrize("name, line, cause", [
    ("fiu", "5 1 dd 8 8 X 8 0 " + "a" * 32, "operation 'X'"),
    ("fiu", "5 1 dd 8 8 R 8 0 " + "g" * 32, "not hexadecimal"),
    ("fiu", "5 1 dd 8 16 R 8 0 " + "a" * 32, "has 32 digits"),
    ("fiu", "5 1 dd 8", "has 4 fields"),
    ("msr", "1,h,0,Read,-512,512,1", "address '-512'"),
    ("msr", "1.28E+17,h,0,Read,0,512,1", "timestamp '1.28E+17'"),
    ("msr", "1,h,0,Read,0,999999999999999,1", "limit of 256 MiB"),
    ("msr", f"1,h,0,Read,{2**64 - 512},512,1", "limit of 128 PiB"),
    ("msr", "#VALUE!,h,0,Read,0,512,1", "timestamp '#VALUE!'"),
    ("cloudphysics", "1,5,zz,512,0", "opcode"),
    ("blkparse", "8,0 0 1 0.5 1 Q W 8 + many [dd]", "size 'many'"),
    ("blkparse", "8,0 0 1 0.5 1 Q W 8 +", "ends early"),
    ("sectors", "5 R 0\0 1", "NUL"),
    ("keys", "12\x1b[2J", r"key '12\x1b[2J'"),
    ("keys", str(2**64), "whole number"),
    ("keys", "7" * 300000, "longer than the limit"),
], ids=lambda value: value[:20].replace("\0", ""))
def test_a_bad_line_is_named_or_skipped(saved, name, line, cause):
    path = saved(seed(name) + line + "\n" + seed(name))
    message = refusal(path)
    assert f"{path}:{seed(name).count(chr(10)) + 1}: " in message and cause in message
    assert brief("--skip-bad", path) == EXPECTED[name] * 2
    assert "skipped 1 bad line" in refusal("--skip-bad", path, status=0)


def test_what_is_no_trace_is_refused(saved, tmp_path):
    assert "holds no trace" in refusal(tmp_path)
    assert "No such file" in refusal(tmp_path / "absent")
    assert "is empty" in refusal(saved(""))
    assert "known format" in refusal(saved("Dear reader,\nthis is prose.\n"))
    assert "timestamp '1.28E+17'" in refusal(saved("1.28E+17,h,0,Read,0,512,1\n" * 3))
    assert "longer than the limit" in refusal("/dev/zero")
    assert "longer than the limit" in refusal("--format", "fiu", "/dev/zero")
    assert "dejad recorded" in refusal("--format", "deja", saved(seed("fiu")))
    assert "is not one of" in refusal("--format", "ods", tmp_path, status=2)
    assert "name a trace" in refusal(status=2)


@pytest.mark.parametrize("pack", [gzip.compress, compress])
def test_a_cut_off_archive_is_an_error(saved, pack):
    packed = pack(fiu(("R", block, block**9) for block in range(9000)).encode())
    assert "cut off" in refusal(saved(packed[:-2000]))


def test_names_stay_text(saved):
    names = ['=1+1', '+a', '-a', '@a', 'a,"b"', "<b>\x1b"]
    path = saved("".join(f"1 1 {name} 0 8 R 8 0 {'a' * 32}\n" for name in names))
    rows = csv.DictReader(io.StringIO(run(DEJA, "trace", "export", path).stdout))
    assert [row["initiator"] for row in rows] == [
        "'=1+1", "'+a", "'-a", "'@a", 'a,"b"', r"<b>\x1b"]
    assert "\x1b" not in run(DEJA, "trace", "dump", path).stdout
    assert records(saved(b"1 1 caf\xe9 0 8 R 8 0 " + b"a" * 32))[0]["initiator"] == r"caf\xe9"


def test_fiu_export_reads_back(saved):
    def content(path):
        return [(record["op"], record["device"], digest)
                for record in records(path) for digest in record["digests"]]

    exported = run(DEJA, "trace", "export", "--to", "fiu", SEEDS / "fiu").stdout
    assert hashlib.md5(bytes(4096)).hexdigest() in exported
    assert content(saved(exported)) == content(SEEDS / "fiu")


def test_a_failed_export_keeps_the_earlier_file(saved):
    earlier = saved("precious")
    done = run(DEJA, "trace", "export", "--to", "fiu", "-o", earlier, SEEDS / "msr", status=1)
    assert "content, which is unavailable" in done.stderr
    run(DEJA, "trace", "export", "-o", earlier, earlier, status=2)
    assert [path.read_text() for path in earlier.parent.iterdir()] == ["precious"]


@pytest.mark.parametrize("by", ["address", "content"])
def test_libcachesim_export_knows_each_next_use(saved, by):
    requests = [("R", i % 5000, i % 3 + 1) for i in range(10000)]
    command = [DEJA, "trace", "export", "--to", "libcachesim", "--by", by, saved(fiu(requests))]
    rows = list(struct.iter_unpack("<IQIq", subprocess.check_output(command)))
    period = 5000 if by == "address" else 3
    assert len({row[1] for row in rows}) == period and rows[-1][::2] == (9, 4096)
    assert [row[3] for row in rows] == [
        i + period + 1 if i + period < 10000 else -1 for i in range(10000)]


def test_the_released_sample_still_reads():
    assert brief(SAMPLE) == [("write", 4096, 8192), ("read", 4608, 512), ("flush", 0, 0),
                             ("unmap", 8192, 4096), ("read", 8192, 4096)]
    written = run(DEJA, "trace", "export", "--to", "fiu", SAMPLE).stdout.splitlines()[0]
    assert written.endswith(hashlib.md5(b"deja" * 1024).hexdigest())
    assert records(SAMPLE)[0]["digests"] == ["019c81b37038bdbd9e9ed977b480f423"] * 2


def made_by_hand(rows, field_count=13):
    return (MAGIC + struct.pack("<I", 1) + chunk(LUN, b"name\0a\0block\x004096\0colour\0red\0")
            + chunk(99, b"a later kind") + chunk(RECORDS, varints(field_count, 0) + rows)
            + chunk(4, b""))


def test_later_additions_to_the_format_are_passed_over(saved):
    row = varints(3, 0, 0x42, 0, 0, 8, 0, 96, 0, 96, 1000, 10, 2 * 16, 12345) + b"me\0"
    (record,) = records(saved(made_by_hand(row, field_count=14)))
    assert (record["op"], record["offset_bytes"], record["length_bytes"]) == ("unmap", 8192, 4096)
    assert (record["initiator"], record["stamp_ns"], record["pci_bytes"]) == ("me", 990, 96)


def test_a_later_version_or_an_absurd_size_is_refused(saved):
    assert "version 2" in refusal(saved(MAGIC + struct.pack("<I", 2)))
    assert "limit of 32 MiB" in refusal(saved(SAMPLE.read_bytes() + chunk(2, b"", 2**32 - 1)))
    huge = varints(0, 0, 0, 0, 0, 2**40, 2**37, 0, 0, 0, 1, 0, 0) + b"\0"
    assert "damaged" in refusal(saved(made_by_hand(huge)))


def test_a_torn_end_is_dropped_and_other_damage_is_an_error(saved):
    data, whole = SAMPLE.read_bytes(), brief(SAMPLE)
    first, last = [at for at, kind, _ in chunks(data) if kind == RECORDS]
    for torn in (data[:last + 5], data[:last + 30], data[:last + 30] + bytes(5000)):
        assert brief(saved(torn)) == whole[:2]
        assert "unfinished" in refusal(saved(torn), status=0)
    for at in (first + 9, first + 30):
        path = saved(data[:at] + bytes([data[at] ^ 1]) + data[at + 1:])
        assert "damaged chunk" in refusal(path)
        assert brief("--skip-bad", path) == whole[2:]


@pytest.mark.parametrize("name, options, start", [
    ("a.jsonl", [], "{"), ("a.jsonl", ["--to", "csv"], "time_ns,"), ("a.txt", [], "time_ns,"),
])
def test_an_export_follows_its_extension_unless_told(tmp_path, name, options, start):
    run(DEJA, "trace", "export", *options, "-o", tmp_path / name, SAMPLE)
    assert (tmp_path / name).read_text().startswith(start)
