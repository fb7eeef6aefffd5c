/*
 * A lab: machines that boot over the network, each from its own overlay on a golden image.
 *
 * lab_inspect(); lab_claim(); lab_commit(); lab_start(). To end: lab_stop(); close the iSCSI
 * connections; lab_drain(); turn the loop and run the cache while lab_busy(); lab_destroy().
 * Calls that return false have reported why. All but lab_inspect() take NULL, for no lab.
 * It keeps no pointer into a conf.
 */
#pragma once

#include "conf/conf.h"
#include "target/admin/control.h"
#include "target/admin/figures.h"
#include "target/admin/stats.h"
#include "target/iscsi/server.h"
#include "target/scsi/lun.h"

enum { LAB_MAX_MACHINES = 4096 };

struct lab;

struct lab_layers {
	struct loop *loop;
	struct nic *nic;
	struct scsi *scsi;
	struct iscsi_server *iscsi;
	uint32_t block_bytes; /* the cache's */
};

/* Reads the state and checks the settings; changes nothing. `*lab` is NULL if there is no lab. */
bool lab_inspect(struct lab **lab, struct conf *conf, const char *state_folder);
/* Locks the golden images and binds the port. */
bool lab_claim(struct lab *lab, struct conf *conf, const struct lab_layers *layers,
	       unsigned *patience_ms);
/* Locks or creates the state, clears away what a crash left, and adds the machines' targets. */
bool lab_commit(struct lab *lab, struct conf *conf, unsigned *patience_ms);
bool lab_start(struct lab *lab);
/* Logs where it listens, and what it serves. */
void lab_announce(const struct lab *lab);

/* Answers a request of `deja lab`. */
void lab_control(struct lab *lab, struct control_call *call, const json_t *request);
/* What `deja lab list --json` prints. It holds no secret. NULL for no lab, or no memory. */
json_t *lab_json(const struct lab *lab);
void lab_add_counters(const struct lab *lab, struct stats_counters *total);
/* Visits the machines from `first` to before `end`, as "lab/NAME". True if more follow. */
bool lab_visit(const struct lab *lab, size_t first, size_t end, figures_visitor *visit,
	       void *context);

/* Refuses scripts and commands from now on, and cancels copies. */
void lab_stop(struct lab *lab);
/* Starts to store all that was written. */
void lab_drain(struct lab *lab);
bool lab_busy(const struct lab *lab);
/* Afterwards: whether all is safe. */
bool lab_drained(const struct lab *lab);
/* After the cache, the SCSI layer and the loop are gone. */
void lab_destroy(struct lab *lab);
