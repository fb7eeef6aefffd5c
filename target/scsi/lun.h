/*
 * The SCSI layer as the daemon sees it: one `scsi`, its targets, and their LUNs.
 * It makes no I/O call and reads no clock.
 */
#pragma once

#include "nicsim/nicsim.h"
#include "target/scsi/latency.h"
#include "target/scsi/scsi.h"
#include "target/scsi/watcher.h"

enum {
	SCSI_MAX_LUN_NUMBER = 16383,
	SCSI_MAX_SERIAL_BYTES = 64,
	SCSI_MAX_SAVED_BYTES = 128 << 10,
};

struct scsi;

struct scsi_config {
	/* Asks for scsi_run() on the loop's next turn, and must not call it itself. */
	void (*wake)(void *context);
	void *context;
	const uint64_t *now_ns; /* kept current by the caller; NULL to time nothing */
};

/* A LUN's persistent reservations, on their way to a file. The bytes stay until `done`. */
struct scsi_save {
	const void *data;
	size_t size_bytes;
	/* With 0 once they durably replace the earlier ones, or with a negative errno. */
	void (*done)(struct scsi_save *save, int error);
};

/* What a LUN calls itself in place of the defaults. Each is copied, and may be NULL. */
struct scsi_names {
	const char *vendor, *product, *revision, *scsi_id; /* printable ASCII */
	const char *naa, *naa_local;			   /* 32 and 16 hex digits */
};

enum scsi_readiness {
	SCSI_READY,
	SCSI_LATER, /* commands get BUSY */
	SCSI_GONE,  /* commands get NOT READY, which makes multipath try another path */
};

struct scsi_lun_config {
	uint32_t number;
	struct nic_volume *volume; /* must outlive the LUN, and hold at least one sector */
	uint32_t sector_bytes;	   /* 512 or 4096; a last, partial sector is not served */
	bool read_only;
	struct scsi_watcher *watcher; /* or NULL; must outlive the LUN */
	const char *serial; /* copied; printable ASCII. The default NAA derives from it alone */
	struct scsi_names names;

	/*
	 * At most one save is in flight for each LUN, and `done` must not be called from in here.
	 * Without this function the LUN does not offer APTPL.
	 */
	void (*save)(void *context, struct scsi_save *save);
	/* Or NULL. Asked before each command, and before each request to the volume. */
	enum scsi_readiness (*readiness)(void *context);
	void *context;
};

/* NULL when out of memory. */
struct scsi *scsi_create(const struct scsi_config *config);
/* Frees its targets too, and the LUNs that they offer. Every nexus must be closed. */
void scsi_destroy(struct scsi *scsi);
/* Does a bounded slice of the work of long commands. */
void scsi_run(struct scsi *scsi);
const struct latency_histogram *scsi_latency(const struct scsi *scsi, enum latency_kind kind);

/* `iqn` is copied. NULL when out of memory. */
struct scsi_target *scsi_add_target(struct scsi *scsi, const char *iqn);
/* It is freed once its LUNs are destroyed and its nexuses are closed. */
void scsi_remove_target(struct scsi_target *target);

/* A LUN that no initiator sees yet. NULL when out of memory. */
struct scsi_lun *scsi_create_lun(struct scsi_target *target, const struct scsi_lun_config *config);
/* Its number must be free. Offering, resizing and withdrawing raise the unit attentions. */
void scsi_offer_lun(struct scsi_lun *lun);
/* Takes up the size of its volume, after CACHE_GROW. */
void scsi_lun_resized(struct scsi_lun *lun);
/* Replaces the watcher, which may then see only the end of a command. Takes NULL. */
void scsi_lun_watch(struct scsi_lun *lun, struct scsi_watcher *watcher);
/* Frees its number. Commands that are running go on, and no other starts. */
void scsi_withdraw_lun(struct scsi_lun *lun);
/* Whether a command may still submit requests to the volume. */
bool scsi_lun_running(const struct scsi_lun *lun);
/* Whether a transport still has a task for it, which may hold the volume's data. */
bool scsi_lun_held(const struct scsi_lun *lun);
/* For one that is not on offer, running or held. */
void scsi_destroy_lun(struct scsi_lun *lun);
/* Creates and offers. */
struct scsi_lun *scsi_add_lun(struct scsi_target *target, const struct scsi_lun_config *config);
/*
 * Gives a new LUN the bytes that it last saved. Returns 0, -ENOMEM, -EBADMSG if they are damaged
 * or of another kind, or -EPROTONOSUPPORT if a later version wrote them.
 */
int scsi_lun_restore(struct scsi_lun *lun, const void *data, size_t size_bytes);
