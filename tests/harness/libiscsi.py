"""A disk reached through libiscsi, for tests that choose each request themselves."""

import ctypes
import itertools
import select
import struct
import time
from ctypes import POINTER, c_char, c_char_p, c_int, c_size_t, c_ubyte, c_void_p

from .programs import KiB

GOOD, CHECK_CONDITION = 0, 2
NO_DATA, DATA_IN, DATA_OUT = range(3)
NORMAL_SESSION = 2
FUA = 0x08
REQUEST_BYTES = 256 * KiB
TIMEOUT_SECONDS = 60


class Sense(ctypes.Structure):
    _fields_ = [("error_type", c_ubyte), ("key", c_int), ("ascq", c_int), ("specific", c_int)]


class Task(ctypes.Structure):
    """The leading fields of struct scsi_task."""
    _fields_ = [("status", c_int), ("cdb_size", c_int), ("direction", c_int), ("length", c_int),
                ("cdb", c_ubyte * 16), ("residual_status", c_int), ("residual", c_size_t),
                ("sense", Sense)]


class Url(ctypes.Structure):
    """The leading fields of struct iscsi_url."""
    _fields_ = [("portal", c_char * 256), ("target", c_char * 256),
                ("credentials", c_char * 1024), ("lun", c_int)]


Callback = ctypes.CFUNCTYPE(None, c_void_p, c_int, c_void_p, c_void_p)

lib = ctypes.CDLL("libiscsi.so.7")
lib.iscsi_create_context.restype = lib.scsi_create_task.restype = c_void_p
lib.iscsi_parse_full_url.restype = POINTER(Url)
lib.iscsi_get_error.restype = c_char_p


class ScsiError(Exception):
    """A command failed. `sense` is (key, ASC, ASCQ), or None if the target sent none."""

    def __init__(self, status, sense):
        super().__init__(f"status {status:#x}, sense {sense}")
        self.status, self.sense = status, sense


class Lun:
    """A session that never reconnects: once the target has gone, calls raise ConnectionError.

    Offsets and sizes are in bytes, and multiples of the sector. The start_ methods only queue;
    wait() then calls `done(error)`, with None or a ScsiError. The others return when finished.
    """

    def __init__(self, url, initiator="iqn.2026-01.test.deja:libiscsi"):
        self._pending = {}
        self._finished = []
        self._tags = itertools.count(1)
        self._callback = Callback(lambda _, status, __, tag: self._finished.append((tag, status)))
        self._context = c_void_p(lib.iscsi_create_context(initiator.encode()))
        self._log_in(url)
        capacity = self._command(b"\x9e\x10" + struct.pack(">8xI2x", 32), DATA_IN, bytes(32))
        last_lba, self.sector_bytes = struct.unpack_from(">QI", capacity)
        self.size_bytes = (last_lba + 1) * self.sector_bytes

    def _log_in(self, text):
        url = lib.iscsi_parse_full_url(self._context, text.encode())
        assert url, self._error()
        self._lun, portal = url.contents.lun, url.contents.portal
        lib.iscsi_destroy_url(url)
        lib.iscsi_set_session_type(self._context, NORMAL_SESSION)
        lib.iscsi_set_noautoreconnect(self._context, 1)
        lib.iscsi_set_timeout(self._context, TIMEOUT_SECONDS)
        if lib.iscsi_full_connect_sync(self._context, portal, self._lun):
            raise ConnectionError(self._error())

    def _error(self):
        return lib.iscsi_get_error(self._context).decode(errors="replace")

    def _start(self, cdb, direction, data, done):
        tag, buffer = next(self._tags), ctypes.create_string_buffer(bytes(data), len(data))
        task = c_void_p(lib.scsi_create_task(len(cdb), cdb, direction, len(data)))
        if direction == DATA_IN:
            lib.scsi_task_add_data_in_buffer(task, len(data), buffer)
        elif direction == DATA_OUT:
            lib.scsi_task_add_data_out_buffer(task, len(data), buffer)
        self._pending[tag] = task, buffer, done
        if lib.iscsi_scsi_command_async(self._context, self._lun, task, self._callback, None,
                                        c_void_p(tag)):
            raise ConnectionError(self._error())
        return buffer

    def _finish(self, tag, status):
        task, _, done = self._pending.pop(tag)
        sense = Task.from_address(task.value).sense
        triple = (sense.key, sense.ascq >> 8, sense.ascq & 0xff)
        lib.scsi_free_scsi_task(task)
        done(ScsiError(status, triple if status == CHECK_CONDITION else None) if status else None)

    def wait(self, depth=0):
        """Run until at most `depth` commands are in flight."""
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while len(self._pending) > depth:
            assert time.monotonic() < deadline, "the target does not answer"
            poll = select.poll()
            poll.register(lib.iscsi_get_fd(self._context), lib.iscsi_which_events(self._context))
            events = sum(mask for _, mask in poll.poll(1000))
            lost = lib.iscsi_service(self._context, events) < 0
            while self._finished:
                tag, status = self._finished.pop(0)
                # Above a byte it is libiscsi's own word for a command that got no answer.
                lost |= status > 0xff
                self._finish(tag, status)
            if lost:
                raise ConnectionError(self._error())

    def _command(self, cdb, direction=NO_DATA, data=b""):
        errors = []
        buffer = self._start(cdb, direction, data, errors.append)
        self.wait()
        if errors[0]:
            raise errors[0]
        return buffer.raw

    def _cdb16(self, opcode, flags=0, offset=0, size=0):
        assert offset % self.sector_bytes == size % self.sector_bytes == 0
        return struct.pack(">BBQI2x", opcode, flags, offset // self.sector_bytes,
                           size // self.sector_bytes)

    def start_write(self, offset, data, done, fua=False):
        self._start(self._cdb16(0x8a, FUA * fua, offset, len(data)), DATA_OUT, data, done)

    def start_flush(self, done):
        self._start(self._cdb16(0x91), NO_DATA, b"", done)

    def read(self, offset=0, size=None, request_bytes=REQUEST_BYTES):
        end = self.size_bytes if size is None else offset + size
        parts = ((at, min(request_bytes, end - at)) for at in range(offset, end, request_bytes))
        return b"".join(self._command(self._cdb16(0x88, 0, at, size), DATA_IN, bytes(size))
                        for at, size in parts)

    def write(self, offset, data, fua=False, request_bytes=REQUEST_BYTES):
        for at in range(0, len(data), request_bytes):
            part = data[at:at + request_bytes]
            self._command(self._cdb16(0x8a, FUA * fua, offset + at, len(part)), DATA_OUT, part)

    def flush(self):
        self._command(self._cdb16(0x91))

    def unmap(self, offset, size):
        parameters = struct.pack(">HH4xQI4x", 22, 16, offset // self.sector_bytes,
                                 size // self.sector_bytes)
        self._command(struct.pack(">B6xHx", 0x42, len(parameters)), DATA_OUT, parameters)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        lib.iscsi_destroy_context(self._context)
        for task, _, _ in self._pending.values():
            lib.scsi_free_scsi_task(task)
