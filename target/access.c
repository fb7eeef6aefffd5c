#include "target/access.h"

#include <errno.h>
#include <stdlib.h>

bool access_from_conf(struct iscsi_access *access, const struct conf_auth *auth,
		      const struct conf_list *allow)
{
	size_t count = allow ? allow->count : 0;
	struct allow_entry *entries = calloc(count + 1, sizeof(*entries));
	struct iscsi_access rules = {
		.chap = { auth->chap.user, auth->chap.secret },
		.mutual = { auth->mutual.user, auth->mutual.secret },
		.allow = entries,
		.allow_count = count,
	};
	bool copied;

	if (!entries)
		return false;
	for (size_t i = 0; i < count; i++)
		entries[i] = *(const struct allow_entry *)allow->items[i];
	copied = !iscsi_access_copy(access, &rules);
	free(entries);
	return copied;
}

int access_open_target(struct iscsi_server *server, const struct conf_target *target,
		       struct scsi_target *scsi)
{
	struct iscsi_target_config config = { .iqn = target->iqn, .scsi = scsi };
	int error;

	if (!access_from_conf(&config.access, &target->auth, &target->allow))
		return -ENOMEM;
	error = iscsi_server_add_target(server, &config);
	iscsi_access_free(&config.access);
	return error;
}
