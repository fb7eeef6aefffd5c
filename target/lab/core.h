/*
 * What the files of the lab share.
 *
 * A machine's disk changes only in a job, one at a time: machine.c ends its sessions and takes the
 * disk out of the cache, work.c does the files' part on a worker thread, and logins wait meanwhile.
 * The catalog changes only in change.c, which saves an edited copy and then takes it up.
 */
#pragma once

#include "target/admin/http.h"
#include "target/disk/layer.h"
#include "target/lab/files.h"
#include "target/lab/roster.h"
#include "target/lab/version.h"

#define BOOT_USER_PREFIX "boot-"

enum { LAB_SECRET_BYTES = 17, LAB_SERIAL_BYTES = 33, LAB_POLL_MS = 2 };

struct plan {
	struct settings settings;
	struct version **golden; /* the images' first versions, held open; ends with NULL */
	struct sockaddr_storage portal;
};

struct lab {
	struct lab_layers layers;
	char folder[PATH_MAX - LAB_PATH_ROOM_BYTES];
	int lock_fd;
	struct plan plan;
	struct sockaddr_storage listen; /* for HTTP, with port 0 filled in */
	struct http *http;

	json_t *catalog;
	struct list changes; /* the first is being saved */
	struct list machines, versions;
	void *by_label;
	uint64_t last_boot; /* the highest number in any script or record */
	unsigned drafts;
	struct log_limit log_limit, stranger_limit;
	struct loop_timer closing;
	bool stopping, lost_writes;
};

/* A machine's overlay, open. */
struct machine_disk {
	struct version *version;
	struct file_store file;
	struct layer layer;
	struct nic_volume *volume;
	struct scsi_lun *lun;
	char *path;
};

enum job_kind { JOB_BOOT, JOB_CLOSE, JOB_RESET, JOB_COPY };

struct job {
	enum job_kind kind;
	struct machine *machine;
	void (*done)(struct job *job); /* may be NULL; the job is freed afterwards */
	void *context;
	struct backing_progress progress;
	char cause[LAB_CAUSE_BYTES]; /* empty unless it has failed */

	struct record record;	      /* as it is stored; the worker keeps it so */
	struct version *own, *latest; /* that of the disk, and of a new one */
	struct base_identity identity;
	struct machine_disk *old, *disk; /* to close, and opened */
	uint64_t written_bytes;

	struct record wanted; /* JOB_BOOT: the record with a new disk */
	bool keep;
	int image_fd; /* JOB_COPY: a file that the job closes, or -1 for `draft` */
	unsigned draft;

	struct loop_timer timer;
	struct nic_request request;
	struct nic_ledger ledger;
	struct loop_job work;
};

struct machine {
	char label[LAB_LABEL_BYTES]; /* first, as the key of `by_label` */
	struct list link;
	struct lab *lab;
	json_t *entry; /* NULL for one that has left the roster, and has no target */
	struct scsi_target *target;
	struct iscsi_gate gate;

	struct record record;
	struct machine_disk *disk; /* NULL until it logs in */
	struct job *job;
	uint64_t written_bytes; /* while the disk is closed */
	struct stats_counters past;
	char *fault;   /* why its last login failed */
	bool refusing; /* the logins that waited for a job that failed */

	bool copying;
	json_t *copied; /* the outcome of its last copy */
	unsigned copies;
};

/* plan.c. A plan starts zeroed. Calls that return false have reported why. */
/* Blocks, and touches no lab. */
bool plan_read(struct plan *plan, struct conf *conf);
/* Whether its machines agree with each other, and with those of the catalog. */
bool plan_fits(const struct plan *plan, const struct lab *lab, struct conf *conf);
/* Settles the portal, and becomes a user of each golden image. */
bool plan_take_hold(struct plan *plan, struct lab *lab, struct conf *conf);
/* Then opens and locks them. It blocks, and touches no lab. */
bool plan_open_images(struct plan *plan, struct conf *conf, unsigned *patience_ms);
/* Lets go of the images, and frees it. */
void plan_release(struct plan *plan);
void plan_free(struct plan *plan);
/* NULL if the image has left the config and the version is its first. */
const char *lab_version_path(const struct lab *lab, const char *image, unsigned number,
			     char path[PATH_MAX]);
/* As version_get(), and NULL for the same reason. */
struct version *lab_version(struct lab *lab, const char *image, unsigned number);
const char *lab_image_name(const struct lab *lab, const char *image);

/* members.c */
struct machine *members_find(const struct lab *lab, const char *label);
bool members_load(struct lab *lab, json_t *records);
/* Makes the machines those of the settings and the catalog. */
bool members_update(struct lab *lab);
void members_destroy(struct lab *lab);

/* identity.c. These return their last argument. */
const char *machine_name(const struct machine *machine);
const char *machine_target_iqn(const struct machine *machine, char iqn[ISCSI_NAME_BYTES]);
const char *machine_initiator_iqn(const struct machine *machine, char iqn[ISCSI_NAME_BYTES]);
/* NULL if the system's cryptography fails. */
const char *machine_secret(const struct machine *machine, char secret[LAB_SECRET_BYTES]);
const char *machine_serial(const struct machine *machine, char serial[LAB_SERIAL_BYTES]);

/* boot.c */
uint64_t boot_issue(struct lab *lab);
enum iscsi_verdict boot_admit(struct iscsi_gate *gate, const char *user, const char **cause);

/* script.c */
extern const struct http_route script_routes[];

/* machine.c */
/* For a machine with no job. It starts on a later turn, so fill it in. NULL without memory. */
struct job *machine_begin(struct machine *machine, enum job_kind kind);
bool machine_in_use(const struct machine *machine);
uint64_t machine_written_bytes(const struct machine *machine);
struct stats_counters machine_counters(const struct machine *machine);

/* work.c; these block. */
void job_work(struct loop_job *work);
/* The space that its writes take. Takes a descriptor, or a path and AT_FDCWD. */
uint64_t overlay_space_bytes(int fd, const char *path);
/* Takes NULL. It leaves the version alone. */
void machine_disk_free(struct machine_disk *disk);

/* change.c */
struct change {
	struct list link;
	struct lab *lab;
	json_t *request, *result;  /* both are released with it */
	struct control_call *call; /* gets the outcome, unless there is a `done` */
	/* Alters `draft`, which is saved if this returns true. To refuse, call change_refuse(). */
	bool (*edit)(struct change *change);
	/* These may be NULL. The first two run on a worker thread, around the saving. */
	int (*before)(struct change *change);
	void (*after)(struct change *change, bool saved);
	void (*done)(struct change *change);

	json_t *draft;
	char cause[LAB_CAUSE_BYTES];
	struct loop_job work;
};

/* Queues a copy of `model`, with a copy of `request`. False when out of memory. */
bool change_submit(const struct change *model, const json_t *request);
/* Returns false. */
bool change_refuse(struct change *change, const char *format, ...)
	__attribute__((format(printf, 2, 3)));

/* The requests of `deja lab`, in admin.c, admin_machines.c and admin_images.c. */
struct order {
	struct lab *lab;
	struct control_call *call;
	const json_t *request;
	struct machine *machine; /* the one that it names, if its action takes one */
};

void order_fail(const struct order *order, const char *format, ...)
	__attribute__((format(printf, 2, 3)));
/* True if nothing is using the machine's disk; else it has failed the order. */
bool order_finds_idle(const struct order *order);
void order_change(const struct order *order, struct change model);

void order_add(const struct order *order);
void order_remove(const struct order *order);
void order_reset(const struct order *order);
void order_disconnect(const struct order *order);
void order_export(const struct order *order);
void order_promote(const struct order *order);
void order_watch(const struct order *order);
void order_rollback(const struct order *order);
void order_drop(const struct order *order);

/* report.c: how many machines have a disk on this version, or are about to. */
unsigned version_users(const struct lab *lab, const char *image, unsigned number,
		       const struct machine **first);
