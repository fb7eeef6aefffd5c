/*
 * dejad's layers, wired together. Calls that return false have reported why.
 *
 * daemon_init(); daemon_check(); daemon_start(); daemon_serve(); and, from any point on,
 * daemon_close(). The conf must outlive the daemon.
 */
#pragma once

#include <limits.h>

#include "conf/conf.h"
#include "target/admin/control.h"
#include "target/log.h"
#include "target/net.h"
#include "target/scsi/lun.h"
#include "target/trace/recorder.h"

struct daemon {
	struct conf *conf;
	char state_folder[PATH_MAX];
	char control_path[PATH_MAX];
	struct list disks; /* of struct disk, in the conf's order */
	struct list bases; /* of struct base */

	struct loop *loop;
	struct cache *cache;
	struct nic *nic;
	struct scsi *scsi;
	struct net *net;
	struct control *control;
	struct recorder *recorder; /* NULL unless a LUN is recorded */

	struct loop_task scsi_work;
	struct loop_timer tick;
	struct loop_op signalled;
	int signal_fd;
	struct log_limit log_limit;
	bool stopping;
};

/* daemon.c */
void daemon_init(struct daemon *daemon, struct conf *conf);
/* Makes the loop, and the layers with nothing in them. */
bool daemon_assemble(struct daemon *daemon);
/* Until SIGTERM or SIGINT; then it drains. False if some data could not be stored. */
bool daemon_serve(struct daemon *daemon);
void daemon_close(struct daemon *daemon);

/* startup.c */
/* Finds the faults that do not depend on what else is running. Changes nothing. */
bool daemon_check(struct daemon *daemon);
/* Claims files and ports; only when it has them all, creates what is missing, and listens. */
bool daemon_start(struct daemon *daemon);

/* announce.c: logs what is served, and how to reach it. */
void daemon_announce(const struct daemon *daemon);
