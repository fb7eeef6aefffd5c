/*
 * The iSCSI layer as its owner sees it: targets, and who may reach them. It makes no I/O call and
 * reads no clock; transport.h is how bytes come and go. It knows no SCSI opcode.
 */
#pragma once

#include "conf/allow.h"
#include "target/scsi/scsi.h"

struct iscsi_server;

/* Both NULL for none. */
struct iscsi_credentials {
	const char *user;
	const char *secret;
};

/* An initiator must pass both CHAP, if it is set, and the allow list, if that has entries. */
struct iscsi_access {
	struct iscsi_credentials chap;	 /* what initiators prove */
	struct iscsi_credentials mutual; /* what the target proves when asked; needs `chap` */
	const struct allow_entry *allow; /* one match is enough */
	size_t allow_count;
};

struct iscsi_target_config {
	const char *iqn;
	struct iscsi_access access;
	struct scsi_target *scsi; /* must outlive the server */
};

/* These copy names, secrets and lists. 0, -ENOMEM, or -EEXIST for a name that is taken. */
int iscsi_server_add_target(struct iscsi_server *server, const struct iscsi_target_config *config);
/* Discovery is open until this is called. It lists only targets whose allow list admits. */
int iscsi_server_guard_discovery(struct iscsi_server *server, const struct iscsi_access *access);
