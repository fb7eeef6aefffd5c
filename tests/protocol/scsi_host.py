"""An initiator, through libiscsi, that sends any CDB to any LUN and shows the whole answer."""

import struct
from ctypes import POINTER, Structure, c_size_t, c_ubyte, c_void_p
from dataclasses import dataclass

from harness.libiscsi import DATA_IN, DATA_OUT, NO_DATA, Lun, Task, lib

# An outcome is a status, or for CHECK CONDITION: sense key << 16 | ASC << 8 | ASCQ.
GOOD = 0
CONFLICT = 0x18
LIST_LENGTH, INVALID_OPCODE, OUT_OF_RANGE = 0x051a00, 0x052000, 0x052100
INVALID_CDB, NO_SUCH_LUN, INVALID_PARAMETER = 0x052400, 0x052500, 0x052600
POWER_ON, DEVICE_RESET, MODE_CHANGED = 0x062900, 0x062903, 0x062a01
WRITE_PROTECTED, SOFTWARE_PROTECTED, MISCOMPARE = 0x072700, 0x072702, 0x0e1d00

READ, COMPARE_AND_WRITE, WRITE, ORWRITE = 0x88, 0x89, 0x8a, 0x8b
WRITE_AND_VERIFY, VERIFY, PREFETCH, SYNCHRONIZE, WRITE_SAME = 0x8e, 0x8f, 0x90, 0x91, 0x93

UNDERFLOW, OVERFLOW = 1, 2


class Answered(Structure):
    """More of struct scsi_task: where libiscsi keeps a response's data."""
    _fields_ = [("task", Task), ("size", c_size_t), ("data", POINTER(c_ubyte))]


@dataclass
class Answer:
    outcome: int
    data: bytes
    residual: int  # above 0 if the room was not filled, below 0 if it was too small
    sense: bytes


def cdb16(opcode, lba=0, sectors=0, flags=0):
    return struct.pack(">BBQI2x", opcode, flags, lba, sectors)


def cdb10(opcode, lba=0, sectors=0, flags=0):
    return struct.pack(">BBIxHx", opcode, flags, lba, sectors)


class Host(Lun):
    """A session whose ISID is fixed, so that the same name is the same initiator port."""

    def __init__(self, url, name="a", isid=1):
        self._isid = isid
        self._answer = None
        self.name = f"iqn.2026-01.test.deja:{name}"
        super().__init__(url, self.name)

    def _log_in(self, text):
        lib.iscsi_set_isid_random(self._context, self._isid, 0)
        super()._log_in(text)

    def _finish(self, tag, status):
        pointer: c_void_p = self._pending[tag][0]
        answered = Answered.from_address(pointer.value or 0)
        task = answered.task
        residual = {UNDERFLOW: task.residual, OVERFLOW: -task.residual}.get(task.residual_status, 0)
        if status == 2:
            self._answer = Answer(task.sense.key << 16 | task.sense.ascq, b"", residual,
                                  bytes(answered.data[2:answered.size]))
        else:
            self._answer = Answer(status, b"", residual, b"")
        super()._finish(tag, status)

    def ask(self, cdb, out=b"", room=0, lun=None):
        own, self._lun = self._lun, self._lun if lun is None else lun
        direction = DATA_OUT if out else DATA_IN if room else NO_DATA
        buffer = self._start(bytes(cdb), direction, out or bytes(room), lambda _: None)
        self._lun = own
        self.wait()
        if room and self._answer.outcome == GOOD:
            self._answer.data = buffer.raw[:room - max(self._answer.residual, 0)]
        return self._answer

    def do(self, cdb, out=b"", **options):
        return self.ask(cdb, out, **options).outcome

    def get(self, cdb, room=4096, **options):
        answer = self.ask(cdb, room=room, **options)
        assert answer.outcome == GOOD, f"outcome {answer.outcome:#x}"
        return answer.data

    def attentions(self, **options):
        """Takes all that are pending."""
        found = []
        while (outcome := self.do(bytes(6), **options)) >> 16 == 6:
            found.append(outcome)
            assert len(found) < 16
        return found

    def page(self, code, **options):
        return self.get([0x12, 1, code, 4, 0, 0], **options)

    @property
    def naa(self):
        page = self.page(0x83)
        assert page[4:8] == b"\x01\x03\x00\x10"
        return page[8:24]

    def extents(self, lba=0):
        """GET LBA STATUS, as (LBA, sectors, mapped)."""
        data = self.get(cdb16(0x9e, lba, 4096, flags=0x12))
        assert int.from_bytes(data[:4], "big") == len(data) - 4
        return [(at, sectors, state == 0)
                for at, sectors, state in struct.iter_unpack(">QIB3x", data[8:])]

    def unmap_list(self, *ranges):
        extents = b"".join(struct.pack(">QI4x", *each) for each in ranges)
        data = struct.pack(">HH4x", len(extents) + 6, len(extents)) + extents
        return self.do(cdb10(0x42, 0, len(data)), data)

    def set_control(self, descriptor_sense=False, protect=False):
        page = bytearray(self.get([0x1a, 0x08, 0x0a, 0, 255, 0])[4:])
        page[2], page[4] = 0x04 * descriptor_sense, 0x08 * protect
        return self.do([0x15, 0x10, 0, 0, 4 + len(page), 0], bytes(4) + page)

    def reserve_out(self, action, key=0, action_key=0, kind=0, flags=0):
        return self.do(struct.pack(">BBB2xIx", 0x5f, action, kind, 24),
                       struct.pack(">QQ4xB3x", key, action_key, flags))

    def reset_lun(self):
        assert lib.iscsi_task_mgmt_lun_reset_sync(self._context, self._lun) == 0
