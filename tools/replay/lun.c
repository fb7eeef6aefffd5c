#include "tools/replay/lun.h"

#include <errno.h>
#include <string.h>
#include <sys/random.h>

#include "cache/list.h"
#include "target/trace/record.h"

enum {
	USUAL_TRANSFER_BYTES = 1 << 20, /* for a LUN that states no limit */
	MAX_TRANSFER_BYTES = 16 << 20,
	MAX_SAME_BYTES = 256 << 20,
	MAX_SECTOR_BYTES = 64 << 10,
	REPLY_BYTES = 255,
	WRITE_PROTECTED = 0x80,
};

static const char *log_in(struct remote_lun *lun, const char *initiator, int timeout_s)
{
	const struct url *url = &lun->url;
	uint32_t isid = 0;

	lun->iscsi = iscsi_create_context(initiator);
	if (!lun->iscsi || getrandom(&isid, sizeof(isid), 0) < 0)
		return strerror(errno);
	/* A login with the ISID of another session would end that one. */
	iscsi_set_isid_random(lun->iscsi, isid >> 8, isid & 0xff);
	/* After a silent reconnection, the figures and the disk's state would be in doubt. */
	iscsi_set_noautoreconnect(lun->iscsi, 1);
	iscsi_set_timeout(lun->iscsi, timeout_s);
	iscsi_set_tcp_user_timeout(lun->iscsi, timeout_s * 1000);
	iscsi_set_targetname(lun->iscsi, url->iqn);
	iscsi_set_session_type(lun->iscsi, ISCSI_SESSION_NORMAL);
	if (*url->chap.user)
		iscsi_set_initiator_username_pwd(lun->iscsi, url->chap.user, url->chap.secret);
	if (*url->mutual.user)
		iscsi_set_target_username_pwd(lun->iscsi, url->mutual.user, url->mutual.secret);
	if (iscsi_connect_sync(lun->iscsi, url->portal))
		return "cannot connect; check the address, and that the target is running";
	return iscsi_login_sync(lun->iscsi) ? iscsi_get_error(lun->iscsi) : NULL;
}

static void *reply_of(struct scsi_task *task)
{
	return task && task->status == SCSI_STATUS_GOOD ? scsi_datain_unmarshall(task) : NULL;
}

static void free_task(struct scsi_task *task)
{
	if (task)
		scsi_free_scsi_task(task);
}

static const char *read_capacity(struct remote_lun *lun)
{
	const struct scsi_readcapacity16 *capacity;
	struct scsi_task *task = NULL;
	uint64_t sectors = 0;

	/* A new session is greeted with unit attentions. */
	for (int tries = 0; tries < 10; tries++) {
		free_task(task);
		task = iscsi_readcapacity16_sync(lun->iscsi, lun->url.lun);
		if (!task || task->sense.key != SCSI_SENSE_UNIT_ATTENTION)
			break;
	}
	capacity = reply_of(task);
	if (capacity) {
		sectors = capacity->returned_lba + 1;
		lun->sector_bytes = capacity->block_length;
		lun->thin = capacity->lbpme;
	}
	free_task(task);
	if (!capacity)
		return iscsi_get_error(lun->iscsi);
	if (lun->sector_bytes < TRACE_SECTOR_BYTES || lun->sector_bytes > MAX_SECTOR_BYTES ||
	    !powerof2(lun->sector_bytes))
		return "its sectors are not a power of two from 512 B to 64 KiB";
	lun->size_bytes =
		MIN(sectors, TRACE_MAX_ADDRESS_BYTES / lun->sector_bytes) * lun->sector_bytes;
	return NULL;
}

static uint32_t limit_bytes(const struct remote_lun *lun, uint64_t sectors, uint32_t most_bytes)
{
	return (uint32_t)MIN(sectors, most_bytes / lun->sector_bytes) * lun->sector_bytes;
}

/* Both replies are optional. */
static void read_limits(struct remote_lun *lun)
{
	struct scsi_task *task = iscsi_inquiry_sync(
		lun->iscsi, lun->url.lun, 1, SCSI_INQUIRY_PAGECODE_BLOCK_LIMITS, REPLY_BYTES);
	const struct scsi_inquiry_block_limits *limits = reply_of(task);

	lun->transfer_bytes = lun->same_bytes = USUAL_TRANSFER_BYTES;
	if (limits && limits->max_xfer_len)
		lun->transfer_bytes = limit_bytes(lun, limits->max_xfer_len, MAX_TRANSFER_BYTES);
	if (limits && limits->max_ws_len)
		lun->same_bytes = limit_bytes(lun, limits->max_ws_len, MAX_SAME_BYTES);
	free_task(task);

	task = iscsi_modesense6_sync(lun->iscsi, lun->url.lun, 1, SCSI_MODESENSE_PC_CURRENT,
				     SCSI_MODEPAGE_RETURN_ALL_PAGES, 0, REPLY_BYTES);
	lun->read_only = task && task->status == SCSI_STATUS_GOOD && task->datain.size > 2 &&
			 task->datain.data[2] & WRITE_PROTECTED;
	free_task(task);
}

const char *remote_lun_open(struct remote_lun *lun, const char *initiator, int timeout_s)
{
	const char *fault = log_in(lun, initiator, timeout_s) ?: read_capacity(lun);

	if (!fault)
		read_limits(lun);
	return fault;
}

void remote_lun_close(struct remote_lun *lun, bool log_out)
{
	if (!lun->iscsi)
		return;
	if (log_out)
		iscsi_logout_sync(lun->iscsi);
	iscsi_destroy_context(lun->iscsi);
	lun->iscsi = NULL;
}
