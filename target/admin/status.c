#include "target/admin/status.h"

#include "conf/address.h"
#include "conf/text.h"
#include "target/daemon.h"
#include "target/disk.h"

struct listing {
	json_t *targets; /* by IQN */
	int failed;
};

/* JSON holds only UTF-8, and whoever prints this should get no control character. */
static json_t *text_json(const char *text)
{
	char escaped[TEXT_ESCAPED_BYTES(PATH_MAX)];

	text_escape(escaped, sizeof(escaped), text);
	return json_string(escaped);
}

static void add_to(struct listing *listing, const char *iqn, const char *list, json_t *item)
{
	json_t *target = json_object_get(listing->targets, iqn);

	listing->failed |= json_array_append_new(json_object_get(target, list), item);
}

static void list_target(void *context, const struct iscsi_target_config *target)
{
	struct listing *listing = context;

	listing->failed |= json_object_set_new(
		listing->targets, target->iqn,
		json_pack("{ss sb sI s[] s[]}", "iqn", target->iqn, "chap",
			  target->access.chap.user != NULL, "allow_entries",
			  (json_int_t)target->access.allow_count, "luns", "sessions"));
}

static void list_session(void *context, const struct iscsi_session *session)
{
	add_to(context, session->iqn, "sessions",
	       json_pack("{so ss sI}", "initiator", text_json(session->initiator), "address",
			 session->address, "commands", (json_int_t)session->commands));
}

static json_t *lun_json(const struct disk *disk)
{
	const struct conf_lun *lun = disk->conf;

	return json_pack("{ss sI so so? sI sI sb ss ss ss?}", "name", lun->section.name, "number",
			 (json_int_t)lun->number, "path", text_json(lun->path), "base",
			 lun->base ? text_json(lun->base) : NULL, "size_bytes",
			 (json_int_t)disk->size_bytes, "sector_bytes",
			 (json_int_t)lun->sector_bytes, "read_only", lun->read_only, "write",
			 lun->write == CONF_WRITE_BACK ? "back" : "through", "serial",
			 disk->state.serial, "fault", file_store_fault(&disk->file));
}

static json_t *targets_json(const struct daemon *daemon)
{
	struct listing listing = { .targets = json_object() };
	json_t *targets = json_array(), *target;
	const char *iqn;

	iscsi_server_visit_targets(net_server(daemon->net), list_target, &listing);
	iscsi_server_visit(net_server(daemon->net), list_session, &listing);
	list_for_each(link, &daemon->disks) {
		const struct disk *disk = container_of(link, struct disk, link);

		add_to(&listing, disk->conf->target->iqn, "luns", lun_json(disk));
	}
	json_object_foreach(listing.targets, iqn, target)
		listing.failed |= json_array_append(targets, target);
	json_decref(listing.targets);
	if (!listing.failed)
		return targets;
	json_decref(targets);
	return NULL;
}

static json_t *removing_json(const struct daemon *daemon)
{
	json_t *luns = json_array();

	list_for_each(link, &daemon->retirement.disks) {
		const struct disk *disk = container_of(link, struct disk, link);

		if (disk->stage < DISK_CLOSED)
			json_array_append_new(luns, lun_json(disk));
	}
	return luns;
}

json_t *status_json(const struct daemon *daemon)
{
	const struct conf_list *listen = &daemon->conf->server.listen;
	json_t *addresses = json_array();

	for (size_t i = 0; i < listen->count; i++) {
		const struct conf_address *address = listen->items[i];
		char text[ADDRESS_TEXT_BYTES];

		json_array_append_new(addresses,
				      json_string(address_format(&address->bound, text)));
	}
	return json_pack("{si ss so so so}", "version", STATUS_VERSION, "dejad", DEJA_VERSION,
			 "listen", addresses, "targets", targets_json(daemon), "removing",
			 removing_json(daemon));
}
