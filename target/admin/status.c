#include "target/admin/status.h"

#include "conf/address.h"
#include "conf/text.h"
#include "target/daemon.h"
#include "target/disk/disk.h"

enum { PAGE_ROWS = 64 };

/* Each target, session and LUN is a row. */
struct listing {
	json_t *targets; /* by IQN */
	size_t first, row;
	int failed;
};

static bool is_on_page(struct listing *listing)
{
	return listing->row++ - listing->first < PAGE_ROWS;
}

/* JSON holds only UTF-8, and whoever prints this should get no control character. */
static json_t *text_json(const char *text)
{
	char escaped[TEXT_ESCAPED_BYTES(PATH_MAX)];

	text_escape(escaped, sizeof(escaped), text);
	return json_string(escaped);
}

static void add_to(struct listing *listing, const char *iqn, const char *list, const char *key,
		   json_t *item)
{
	json_t *branch = json_pack("{s{s{so}}}", iqn, list, key, item);

	listing->failed |= json_object_update_recursive(listing->targets, branch);
	json_decref(branch);
}

static void list_target(void *context, const struct iscsi_target_config *target)
{
	struct listing *listing = context;

	if (!is_on_page(listing))
		return;
	listing->failed |=
		json_object_set_new(listing->targets, target->iqn,
				    json_pack("{ss sb sI}", "iqn", target->iqn, "chap",
					      target->access.chap.user != NULL, "allow_entries",
					      (json_int_t)target->access.allow_count));
}

static void list_session(void *context, const struct iscsi_session *session)
{
	struct listing *listing = context;
	char key[32];

	if (!is_on_page(listing))
		return;
	snprintf(key, sizeof(key), "%zu", listing->row);
	add_to(listing, session->iqn, "sessions", key,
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

static json_t *page_json(const struct daemon *daemon, size_t first)
{
	struct listing listing = { .targets = json_object(), .first = first };

	iscsi_server_visit_targets(net_server(daemon->net), list_target, &listing);
	iscsi_server_visit(net_server(daemon->net), list_session, &listing);
	list_for_each(link, &daemon->disks) {
		const struct disk *disk = container_of(link, struct disk, link);

		if (is_on_page(&listing))
			add_to(&listing, disk->conf->target->iqn, "luns", disk->conf->section.name,
			       lun_json(disk));
	}
	if (listing.failed) {
		json_decref(listing.targets);
		return NULL;
	}
	return json_pack("{so so*}", "targets", listing.targets, "next",
			 listing.row > first + PAGE_ROWS
				 ? json_integer((json_int_t)first + PAGE_ROWS)
				 : NULL);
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

static json_t *summary_json(const struct daemon *daemon)
{
	const struct conf_list *listen = &daemon->conf->server.listen;
	json_t *addresses = json_array();

	for (size_t i = 0; i < listen->count; i++) {
		const struct conf_address *address = listen->items[i];
		char text[ADDRESS_TEXT_BYTES];

		json_array_append_new(addresses,
				      json_string(address_format(&address->bound, text)));
	}
	return json_pack("{si ss so so}", "version", STATUS_VERSION, "dejad", DEJA_VERSION,
			 "listen", addresses, "removing", removing_json(daemon));
}

json_t *status_json(const struct daemon *daemon, size_t first)
{
	json_t *status = first ? json_object() : summary_json(daemon);

	if (!json_object_update_new(status, page_json(daemon, first)))
		return status;
	json_decref(status);
	return NULL;
}
