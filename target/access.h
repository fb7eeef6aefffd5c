/* From the settings of a target, or of discovery, to the iSCSI layer's rules. */
#pragma once

#include "conf/conf.h"
#include "target/iscsi/server.h"

/* `allow` may be NULL. False when out of memory; else iscsi_access_free() it. */
bool access_from_conf(struct iscsi_access *access, const struct conf_auth *auth,
		      const struct conf_list *allow);
/* Lets initiators log in to `scsi`. Fails as iscsi_server_add_target() does. */
int access_open_target(struct iscsi_server *server, const struct conf_target *target,
		       struct scsi_target *scsi);
