/* Inside the SCSI layer: targets, LUNs and nexuses, which commands act on. */
#pragma once

#include "cache/pool.h"
#include "target/scsi/lun.h"
#include "target/scsi/reservation.h"
#include "target/scsi/sense.h"

#define DEFAULT_VENDOR "DEJA"
#define DEFAULT_PRODUCT "DISK"
#define DEFAULT_REVISION "0001"

enum {
	LUN_ID_BYTES = 8,
	NAA_BYTES = 16,
	PHYSICAL_SECTOR_BYTES = 4096,
	TARGET_PORT = 1, /* the only one: its relative identifier, and its portal group tag */
	MAX_LISTED_COPIES = 16,
	MAX_REPLY_BYTES = LUN_ID_BYTES * (SCSI_MAX_LUN_NUMBER + 2), /* that of REPORT LUNS */
};

struct scsi {
	struct scsi_config config;
	struct list targets;
	struct list ready; /* commands that wait for scsi_run() */
	struct pool pool;
	unsigned work_buffers;
	struct latency_histogram latencies[LATENCY_KIND_COUNT];
	/* Where the one command that is running builds its reply. */
	uint32_t reply_bytes;
	uint8_t reply[MAX_REPLY_BYTES];
};

struct scsi_target {
	struct scsi *scsi;
	struct list link;
	struct list nexuses;	/* those that are not lost */
	struct scsi_lun **luns; /* by number, with NULL in the gaps */
	uint32_t lun_slots;	/* never falls */
	unsigned users;		/* its owner, its LUNs and its open nexuses */
	struct list copies;	/* EXTENDED COPY commands that are running */
	unsigned cut_copies;	/* those of them that have lost a LUN, and end at their next step */
	char iqn[PORT_NAME_BYTES];
};

struct scsi_lun {
	struct scsi_target *target;
	struct scsi_lun_config config;
	uint64_t sectors;
	char serial[SCSI_MAX_SERIAL_BYTES + 1];
	char vendor[8 + 1], product[16 + 1], revision[4 + 1];
	char scsi_id[8 + SCSI_MAX_SERIAL_BYTES + 1];
	uint8_t naa[NAA_BYTES],
		naa_local[NAA_BYTES / 2]; /* the second is zeroes if there is none */
	bool withdrawn;
	unsigned tasks;	  /* between prepare and release */
	unsigned running; /* between execute and done */

	unsigned work_buffers;
	struct list work_waiters;

	/* The control mode page. */
	bool descriptor_sense;
	bool software_write_protect;

	const struct scsi_nexus *reserved_by; /* through RESERVE */
	struct reservations *reservations;
	bool saving_reservations;
	struct list save_waiters; /* PERSISTENT RESERVE OUT commands */
};

/* What RECEIVE COPY RESULTS tells of an EXTENDED COPY that has a list identifier. */
struct copy_result {
	enum {
		COPY_UNUSED,
		COPY_RUNNING,
		COPY_DONE,
		COPY_FAILED
	} state; /* in the standard's order */
	uint32_t lun_number;
	uint8_t list_id;
	uint16_t segments;
	uint64_t copied_bytes;
};

struct scsi_nexus {
	struct scsi_target *target;
	struct list link;
	struct scsi_nexus_config config;
	struct port port;
	struct copy_result copies[MAX_LISTED_COPIES];
	bool luns_changed;    /* a unit attention that any one LUN reports */
	uint16_t *attentions; /* by LUN number: a bit for each that is pending */
};

void target_release(struct scsi_target *target);
/* Makes the running copies that name the LUN end. */
void copy_cut_off(const struct scsi_lun *lun);

void lun_id_format(uint8_t lun_id[LUN_ID_BYTES], uint32_t number);
/* SENSE_NONE if the LUN may be written. */
enum sense lun_write_protection(const struct scsi_lun *lun);

static inline uint64_t lun_bytes(const struct scsi_lun *lun, uint64_t sectors)
{
	return sectors * lun->config.sector_bytes;
}

static inline bool lun_holds(const struct scsi_lun *lun, uint64_t lba, uint64_t sectors)
{
	return lba <= lun->sectors && sectors <= lun->sectors - lba;
}

void attention_raise(struct scsi_nexus *nexus, const struct scsi_lun *lun, enum sense sense);
/* With no `nexus`, for all. */
void attention_raise_for_others(const struct scsi_nexus *nexus, const struct scsi_lun *lun,
				enum sense sense);
/* Clears and returns the most urgent one, or SENSE_NONE. */
enum sense attention_take(struct scsi_nexus *nexus, const struct scsi_lun *lun);
/* Aborts the victim's tasks other than `except`, and tells it so unless it is the `issuer`. */
void nexus_clear_tasks(struct scsi_nexus *victim, const struct scsi_lun *lun,
		       const struct scsi_nexus *issuer, const struct scsi_task *except);
