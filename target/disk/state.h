/*
 * What the state folder keeps for one LUN: its generated serial number, its persistent
 * reservations, and whether it was served raw. All are filed under the path of the backing file,
 * the one name that daemons which share the folder cannot have in common by accident.
 *
 * Calls that return false have reported why to `conf`. All block, except those for the SCSI layer.
 */
#pragma once

#include "conf/conf.h"
#include "target/log.h"
#include "target/loop.h"
#include "target/scsi/lun.h"

enum { STATE_KEY_BYTES = 33 };

struct lun_state {
	char serial[CONF_MAX_SERIAL_BYTES + 1];

	bool serial_is_new;
	char *raw_path;
	char *backing_path, *serial_path, *reservations_path;
	void *saved; /* reservations, between reading and restoring */
	size_t saved_bytes;
	struct loop *loop;
	struct loop_job job;
	struct scsi_save *save; /* NULL unless one is in flight */
	int save_error;
	struct log_limit log_limit;
};

/* A short name that stands for a path. Returns `key`. */
const char *state_key(const char *backing_path, char key[STATE_KEY_BYTES]);
/* Whether the state could be kept there: 0 or a negative errno. Changes nothing. */
int state_check_folder(const char *folder);

/* Takes `serial`; if that is NULL, finds the one that was kept, or makes one up. Writes nothing. */
bool lun_state_load(struct lun_state *state, struct conf *conf, const char *folder,
		    const char *backing_path, const char *serial);
/* Once the backing file is locked. */
bool lun_state_read_reservations(struct lun_state *state, struct conf *conf);
/* Hands the LUN the reservations that it last saved. */
bool lun_state_restore(struct lun_state *state, struct conf *conf, struct loop *loop,
		       struct scsi_lun *lun);
/* Whether initiators have had all of the file to write, so that its first bytes prove nothing. */
bool lun_state_was_raw(const struct lun_state *state, uint64_t size_bytes);
/* Records that, or with a size of 0 its opposite. After lun_state_commit(). */
bool lun_state_set_raw(const struct lun_state *state, struct conf *conf, uint64_t size_bytes);
/* Creates the folder, and keeps a serial that was made up. */
bool lun_state_commit(struct lun_state *state, struct conf *conf);
/* For scsi_lun_config, with the state as context. */
void lun_state_save(void *context, struct scsi_save *save);
/* Takes a zeroed state too. */
void lun_state_free(struct lun_state *state);
