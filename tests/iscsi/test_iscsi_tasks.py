"""Task attributes and task management. A write whose R2T goes unanswered is the task at hand."""

import pytest

from harness.initiator import (DATA_IN, FINAL, HEAD_OF_QUEUE, ORDERED, R2T, RESPONSE, SIMPLE,
                               TEST_UNIT_READY)
from iscsi_targets import FRIEND, LISTED

ABORT_TASK, ABORT_TASK_SET, CLEAR_ACA, CLEAR_TASK_SET, LUN_RESET, WARM, COLD, REASSIGN = range(1, 9)
COMPLETE, NO_TASK, NO_LUN = range(3)
OLD, NEW = b"o" * 512, b"n" * 512


def stall(initiator, attribute=SIMPLE, **fields):
    initiator.start_write(0, 512, flags=FINAL | attribute, **fields)
    return initiator.receive(R2T)


@pytest.mark.parametrize("first, second", [(SIMPLE, ORDERED), (ORDERED, SIMPLE),
                                           (HEAD_OF_QUEUE, SIMPLE)])
def test_read_waits_for_the_write_before_it(session, first, second):
    initiator = session()
    initiator.write(0, OLD)
    r2t = stall(initiator, first)
    initiator.start_read(0, 512, second)
    initiator.ping()
    initiator.answer_r2t(r2t, NEW)
    initiator.receive(RESPONSE)
    assert initiator.receive(DATA_IN).data == NEW


def test_head_of_queue_passes_ordered_tasks(session):
    initiator = session()
    stall(initiator, ORDERED)
    initiator.start(TEST_UNIT_READY, FINAL | ORDERED)
    tag = initiator.start(TEST_UNIT_READY, FINAL | HEAD_OF_QUEUE)
    assert initiator.receive(RESPONSE).tag == tag


def test_aborted_write_never_lands_and_frees_those_behind_it(session):
    initiator = session()
    initiator.write(0, OLD)
    r2t = stall(initiator, ORDERED)
    read = initiator.start_read(0, 512)
    assert initiator.manage(ABORT_TASK, referenced_tag=r2t.tag) == COMPLETE
    initiator.finish(read)
    initiator.answer_r2t(r2t, NEW)
    assert initiator.read(0, 512) == OLD
    assert initiator.ping().max_cmd_sn == initiator.cmd_sn + 127


def test_abort_of_a_task_that_is_not_there(session):
    initiator = session()
    assert initiator.manage(ABORT_TASK, referenced_tag=initiator.tag,
                            referenced_cmd_sn=initiator.cmd_sn - 1) == NO_TASK
    # One that got a number but was never sent leaves no gap.
    initiator.cmd_sn += 1
    assert initiator.manage(ABORT_TASK, referenced_tag=99,
                            referenced_cmd_sn=initiator.cmd_sn - 1) == COMPLETE
    assert initiator.attention() is None


@pytest.mark.parametrize("function, others_too, attention", [
    (ABORT_TASK_SET, False, None), (CLEAR_TASK_SET, True, (6, 0x2f, 0)),
    (LUN_RESET, True, (6, 0x29, 3)), (WARM, True, (6, 0x29, 3))])
def test_reach_of_each_function(session, function, others_too, attention):
    issuer, other = session(), session()
    issuer.write(0, OLD)
    issuer.attention(lun=1)
    own, elsewhere, foreign = stall(issuer), stall(issuer, lun=1), stall(other)
    assert issuer.manage(function) == COMPLETE
    issuer.answer_r2t(own, NEW)
    issuer.answer_r2t(elsewhere, NEW)
    if function != WARM:
        assert issuer.receive(RESPONSE).tag == elsewhere.tag
    issuer.ping()
    other.answer_r2t(foreign, b"f" * 512)
    if not others_too:
        other.receive(RESPONSE)
    assert other.attention() == attention
    assert other.read(0, 512) == (OLD if others_too else b"f" * 512)


def test_reset_in_the_middle_of_a_pdu(session):
    issuer, victim = session(), session()
    issuer.write(0, OLD * 64)
    pdu = victim.encode_command(bytes.fromhex("2a00 00000000 00 0040"), 0xa1, 64 * 512, NEW * 64)
    victim.socket.sendall(pdu[:1000])
    issuer.ping()
    assert issuer.manage(LUN_RESET) == COMPLETE
    victim.socket.sendall(pdu[1000:])
    assert victim.attention() == (6, 0x29, 3)
    assert victim.read(0, 64 * 512) == OLD * 64


def test_cold_reset_ends_the_sessions_of_one_target(session):
    issuer, other, bystander = session(), session(), session({"target": LISTED, "name": FRIEND})
    assert issuer.manage(COLD) == COMPLETE
    assert issuer.is_closed() and other.is_closed()
    assert bystander.attention() is None


@pytest.mark.parametrize("function, lun, response", [
    (ABORT_TASK_SET, 9, NO_LUN), (LUN_RESET, 9, NO_LUN), (CLEAR_ACA, 0, 5), (REASSIGN, 0, 4),
    (0, 0, 5), (99, 0, 5)])
def test_function_that_cannot_be_done(session, function, lun, response):
    assert session().manage(function, lun=lun) == response


def test_disconnected_write_never_lands(session):
    leaver, stayer = session(), session()
    stayer.write(0, OLD * 2)
    leaver.start_write(0, 1024, NEW, FINAL | ORDERED)
    leaver.start_write(0, 1024, NEW * 2)
    leaver.receive(R2T)
    leaver.close()
    stayer.ping()
    assert stayer.read(0, 1024) == OLD * 2
