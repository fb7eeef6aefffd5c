"""What the tests of traces share, with a second reading of docs/trace-format.md."""

import ctypes
import json
import struct
import zlib

import pytest

from harness import DEJA, PUBLIC_TRACES, run

needs_public = pytest.mark.skipif(not PUBLIC_TRACES.is_dir(),
                                  reason=f"no public traces in {PUBLIC_TRACES}")

MAGIC = b"\x89DEJATR\n"
LUN, RECORDS, BLOCKS, END = range(1, 5)
ZERO_DIGEST = "0" * 32

zstd = ctypes.CDLL("libzstd.so.1")


def compress(data):
    out = ctypes.create_string_buffer(len(data) + len(data) // 100 + 100)
    size = zstd.ZSTD_compress(out, ctypes.c_size_t(len(out)), data, ctypes.c_size_t(len(data)), 1)
    return out.raw[:size]


def chunk(kind, plain, plain_bytes=None):
    stored = compress(plain)
    header = struct.pack("<4s4I", b"CHNK", kind, len(stored), plain_bytes or len(plain),
                         zlib.crc32(stored))
    return header + struct.pack("<I", zlib.crc32(header)) + stored


def chunks(data):
    """(offset, kind, plain bytes) for each chunk of a file, whose checksums must hold."""
    assert data[:12] == MAGIC + struct.pack("<I", 1)
    at = 12
    while at < len(data):
        marker, kind, stored_bytes, plain_bytes, crc, own = struct.unpack_from("<4s5I", data, at)
        stored = data[at + 24:at + 24 + stored_bytes]
        assert (marker, crc, own) == (b"CHNK", zlib.crc32(stored), zlib.crc32(data[at:at + 20]))
        plain = ctypes.create_string_buffer(plain_bytes)
        assert plain_bytes == zstd.ZSTD_decompress(plain, ctypes.c_size_t(plain_bytes), stored,
                                                   ctypes.c_size_t(stored_bytes))
        yield at, kind, plain.raw
        at += 24 + stored_bytes


def varints(*numbers):
    out = bytearray()
    for number in numbers:
        while number >= 0x80:
            out.append(number & 0x7f | 0x80)
            number >>= 7
        out.append(number)
    return bytes(out)


def records(*arguments, **options):
    output = run(DEJA, "trace", "export", "--json", *arguments, **options).stdout
    return [json.loads(line) for line in output.splitlines()]


def brief(*arguments, **options):
    return [(record["op"], record["offset_bytes"], record["length_bytes"])
            for record in records(*arguments, **options)]


def sim(*arguments):
    return json.loads(run(DEJA, "sim", "--json", *arguments).stdout)


def total(*arguments):
    (only,) = sim(*arguments)["runs"]
    return only["total"]


def fiu(requests, device="8 0"):
    """A FIU trace of (R or W, block, number that stands for content), a millisecond apart."""
    return "".join(f"{1000000 * i} 1 dd {8 * block} 8 {op} {device} {content:032x}\n"
                   for i, (op, block, content) in enumerate(requests))
