/*
 * dejad's layers, wired together. Calls that return false have reported why.
 *
 * daemon_init(); daemon_check(); daemon_start(); daemon_serve(); and, from any point on,
 * daemon_close(). The daemon takes over the conf.
 */
#pragma once

#include <limits.h>

#include "conf/conf.h"
#include "target/admin/control.h"
#include "target/admin/http.h"
#include "target/disk/retire.h"
#include "target/lab/lab.h"
#include "target/log.h"
#include "target/net/net.h"
#include "target/prefault.h"
#include "target/scsi/lun.h"
#include "target/trace/recorder.h"

/* Fills in and finishes an empty conf. For a reload it is called on a worker. */
struct daemon_settings {
	bool (*read)(void *context, struct conf *conf);
	void *context;
};

struct daemon {
	struct conf *conf;
	struct daemon_settings settings;
	char state_folder[PATH_MAX];
	char control_path[PATH_MAX];
	struct list disks; /* of struct disk, on offer */
	struct list spindles;
	struct list bases; /* of struct base */
	bool bases_held;   /* by a reload, whose workers may use them and add to the list */
	struct retirement retirement;
	struct reload *reload, *next_reload;
	uint64_t max_cache_bytes;

	struct loop *loop;
	struct cache *cache;
	struct nic *nic;
	struct scsi *scsi;
	struct net *net;
	struct control *control;
	struct http *http; /* NULL if it is off */
	struct sockaddr_storage http_address;
	struct lab *lab;	   /* NULL if there is none */
	struct recorder *recorder; /* NULL until a LUN is recorded */

	struct prefault prefault;
	struct loop_task scsi_work;
	struct loop_timer tick;
	struct loop_op signalled;
	int signal_fd;
	struct log_limit log_limit;
	bool stopping;
	struct loop_timer patience;
	bool impatient; /* the stop waits no longer for a reload */
};

/* daemon.c */
void daemon_init(struct daemon *daemon, struct conf *conf, struct daemon_settings settings);
/* Makes the loop, and the layers with nothing in them. */
bool daemon_assemble(struct daemon *daemon);
/*
 * Until SIGTERM or SIGINT; then it drains. False if some data could not be stored. If a reload has
 * to be given up, it ends the process itself.
 */
bool daemon_serve(struct daemon *daemon);
void daemon_close(struct daemon *daemon);

/* startup.c */
/* Finds the faults that do not depend on what else is running. Changes nothing. */
bool daemon_check(struct daemon *daemon);
/* Claims files and ports; only when it has them all, creates what is missing, and listens. */
bool daemon_start(struct daemon *daemon);

/* announce.c: logs what is served, and how to reach it. */
void daemon_announce(const struct daemon *daemon);
