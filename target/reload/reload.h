/*
 * Reloads: the settings are read again, and take effect all together or not at all.
 *
 * A reload is made of parts, one for each kind of thing that can change. It takes each step with
 * every part before the next step. To join, write a reload_part and list it in reload.c.
 */
#pragma once

#include "conf/conf.h"
#include "target/admin/control.h"

struct daemon;
struct reload;

/* Steps on a worker may block. They may touch only the confs and what the part has set aside. */
enum reload_step {
	RELOAD_SURVEY,	/* loop: notes what is running; the new conf is still empty */
	RELOAD_INSPECT, /* worker: checks, opens and locks, and changes nothing */
	RELOAD_RESERVE, /* loop: builds what is new, out of the initiators' sight */
	RELOAD_COMMIT,	/* worker: creates and grows files */
	RELOAD_ENTER,	/* loop: the last that may fail; APPLY or UNDO follows in the same turn */
	RELOAD_APPLY,	/* loop: cannot fail. Keep no pointer into the running conf */
	/* After a failure these two run, however far the part had come. */
	RELOAD_UNDO,  /* loop */
	RELOAD_CLEAN, /* worker */
	RELOAD_END,   /* loop, after either outcome: frees what the part has set aside */
	RELOAD_STEPS,
};

struct reload_context {
	struct daemon *daemon;
	struct conf *running, *conf;
	void *own; /* the part's `own_bytes`, zeroed at first */
};

struct reload_part {
	size_t own_bytes;
	/* Any may be NULL. A step fails by calling conf_error() on the new conf. */
	void (*steps[RELOAD_STEPS])(const struct reload_context *reload);
	/*
	 * May be NULL. Asked after RESERVE and after APPLY, until it returns false. When `overdue`
	 * it is asked for the last time, and should report what it was waiting for.
	 */
	bool (*waits)(const struct reload_context *reload, enum reload_step after, bool overdue);
};

enum { RELOAD_PATIENCE_MS = 10000 };

extern const struct reload_part reload_targets, reload_luns, reload_lab, reload_memory;

/* From RESERVE on, for a target of the new conf. */
struct scsi_target *reload_scsi_target(const struct reload_context *reload, const char *iqn);

/* A line for the log and for `deja reload`. */
void reload_say(const struct reload_context *reload, const char *format, ...)
	__attribute__((format(printf, 2, 3)));
/* Fails the step. */
void reload_out_of_memory(const struct reload_context *reload);

/* Starts one, or has one follow the one that is running. `call`, if any, gets its outcome. */
void reload_request(struct daemon *daemon, struct control_call *call);
/* It takes no further step, and is never freed. For a process that is about to end. */
void reload_abandon(struct reload *reload);
