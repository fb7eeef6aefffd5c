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

enum iscsi_verdict {
	ISCSI_ADMIT,
	ISCSI_WAIT,	   /* the gate is asked again at iscsi_server_resume_logins() */
	ISCSI_DENY,	   /* for good */
	ISCSI_UNAVAILABLE, /* the initiator may try again */
};

/*
 * Has the last word on each login to a target with CHAP, and takes over the check of the user
 * name. It is asked once the secret is proved, and a session that it admits starts at once.
 * A target with a gate is left out of discovery.
 */
struct iscsi_gate {
	/* It may end sessions. With either refusal it sets `cause`, for the log. */
	enum iscsi_verdict (*admit)(struct iscsi_gate *gate, const char *user, const char **cause);
};

struct iscsi_target_config {
	const char *iqn;
	struct iscsi_access access;
	struct scsi_target *scsi; /* must stay until the target is removed */
	struct iscsi_gate *gate;  /* likewise; or NULL */
};

/* It copies names, secrets and lists. 0, -ENOMEM, or -EEXIST for a name that is taken. */
int iscsi_server_add_target(struct iscsi_server *server, const struct iscsi_target_config *config);
/* NULL if there is no such target. */
struct scsi_target *iscsi_server_scsi_target(const struct iscsi_server *server, const char *iqn);
/* For a target that exists. Ends its sessions and its logins. */
void iscsi_server_remove_target(struct iscsi_server *server, const char *iqn);

/* These three are for a target that exists. */
bool iscsi_server_has_sessions(const struct iscsi_server *server, const char *iqn);
void iscsi_server_end_sessions(struct iscsi_server *server, const char *iqn, const char *cause);
void iscsi_server_resume_logins(struct iscsi_server *server, const char *iqn);

/* 0, or -ENOMEM with `access` left as it was. */
int iscsi_access_copy(struct iscsi_access *access, const struct iscsi_access *from);
/* Takes a zeroed one too. */
void iscsi_access_free(const struct iscsi_access *access);
/*
 * Exchanges the rules of a target that exists, or of discovery if `iqn` is NULL, with a copy.
 * Discovery is open at first, and lists only targets whose allow list admits.
 * Sessions that the new allow list does not admit end; the others outlast a change of secrets.
 */
void iscsi_server_swap_access(struct iscsi_server *server, const char *iqn,
			      struct iscsi_access *copy);

struct iscsi_session {
	const char *iqn;
	const char *initiator; /* any bytes that it chose */
	const char *address;
	unsigned commands; /* in progress */
};

/* Calls `visit` for each session with a target, oldest first. */
void iscsi_server_visit(const struct iscsi_server *server,
			void (*visit)(void *context, const struct iscsi_session *session),
			void *context);
void iscsi_server_visit_targets(const struct iscsi_server *server,
				void (*visit)(void *context,
					      const struct iscsi_target_config *target),
				void *context);
