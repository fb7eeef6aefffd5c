/* A reload's part for LUNs, which it knows by their names. */
#include <stdlib.h>
#include <string.h>

#include "conf/value.h"
#include "target/daemon.h"
#include "target/disk/growth.h"
#include "target/reload/reload.h"

struct served {
	struct growth growth;	     /* has the disk */
	const struct conf_lun *next; /* its new settings, or NULL if it is to go */
};

struct changes {
	struct served *served;
	size_t count;
	struct list added; /* of struct disk */
};

#define for_each_served(item, own)                                                           \
	for (struct served * (item) = (own)->served; (item) != (own)->served + (own)->count; \
	     (item)++)

static struct disk *disk_at(struct list *link)
{
	return container_of(link, struct disk, link);
}

static void hold_bases(struct daemon *daemon, bool held)
{
	daemon->bases_held = held;
	bases_hold(&daemon->bases, held);
}

/* Its lock would otherwise be put down to another process. */
static const void *claim_leaving(struct conf *conf, const struct disk *disk, const void *owner)
{
	char key[STATE_KEY_BYTES];

	return conf_claim(conf, owner, "leaving %s", state_key(disk->state.backing_path, key));
}

static void survey(const struct reload_context *reload)
{
	struct daemon *daemon = reload->daemon;
	struct changes *own = reload->own;

	list_init(&own->added);
	hold_bases(daemon, true);
	own->served = calloc(reload->running->luns.count + 1, sizeof(*own->served));
	if (!own->served) {
		reload_out_of_memory(reload);
		return;
	}
	list_for_each(link, &daemon->disks) {
		const struct conf_lun *lun = disk_at(link)->conf;

		/* Disks that no [lun] section describes belong to another part. */
		if (conf_find_lun(reload->running, lun->section.name) == lun)
			own->served[own->count++].growth =
				(struct growth){ .disk = disk_at(link),
						 .stalled = disk_at(link)->file.stalled };
	}
	list_for_each(link, &daemon->retirement.disks)
		if (disk_at(link)->stage != DISK_CLOSED)
			claim_leaving(reload->conf, disk_at(link), own);
}

static void inspect_added(const struct reload_context *reload, const struct conf_lun *lun)
{
	struct daemon *daemon = reload->daemon;
	struct disk *disk = disk_inspect(reload->conf, lun, daemon->state_folder, &daemon->bases);
	struct changes *own = reload->own;

	if (!disk)
		return;
	list_append(&own->added, &disk->link);
	if (claim_leaving(reload->conf, disk, NULL))
		conf_error(
			reload->conf, conf_place_of(&lun->section, "path"),
			"%s belongs to a LUN that is being removed; add LUN %s in a later reload",
			lun->path, lun->section.name);
}

static void inspect(const struct reload_context *reload)
{
	struct changes *own = reload->own;
	struct conf *conf = reload->conf;
	unsigned patience_ms = 0;

	for_each_served(served, own)
	{
		struct disk *disk = served->growth.disk;

		served->next = conf_find_lun(conf, disk->conf->section.name);
		if (served->next) {
			disk_declare(disk, conf, served->next);
			growth_measure(&served->growth, conf, served->next);
		} else {
			claim_leaving(conf, disk, own);
		}
	}
	for (size_t i = 0; i < conf->luns.count; i++) {
		const struct conf_lun *lun = conf->luns.items[i];

		if (!conf_find_lun(reload->running, lun->section.name))
			inspect_added(reload, lun);
	}
	list_for_each(link, &own->added)
		if (!conf->error_count)
			disk_claim(disk_at(link), conf, &patience_ms);
}

static void reserve(const struct reload_context *reload)
{
	struct changes *own = reload->own;

	list_for_each(link, &own->added)
		if (!disk_attach(disk_at(link), reload->daemon, reload->conf,
				 reload_scsi_target(reload, disk_at(link)->conf->target->iqn)))
			return;
	for_each_served(served, own) if (!served->next) disk_drain(served->growth.disk);
}

static void refuse_removal(const struct reload_context *reload, const struct disk *disk,
			   const char *cause)
{
	conf_error(reload->conf, (struct conf_place){ reload->conf->path, 0 },
		   "cannot remove LUN %s, because its data cannot be stored in %s: %s",
		   disk->conf->section.name, disk->conf->path, cause);
}

static bool waits_to_commit(const struct reload_context *reload, bool overdue)
{
	struct changes *own = reload->own;

	for_each_served(served, own) if (!overdue &&
					 (!served->next || growth_is_due(&served->growth)) &&
					 disk_busy(served->growth.disk)) return true;
	for_each_served(served, own)
	{
		const struct disk *disk = served->growth.disk;

		if (!served->next && (disk->flushing || disk->last_flush.io.error))
			refuse_removal(reload, disk,
				       disk->flushing ? "it does not answer"
						      : strerror(-disk->last_flush.io.error));
	}
	return false;
}

static void commit(const struct reload_context *reload)
{
	struct changes *own = reload->own;

	list_for_each(link, &own->added)
		if (!disk_create(disk_at(link), reload->conf))
			return;
	for_each_served(served, own) if (served->next && !reload->conf->error_count)
		growth_commit(&served->growth, reload->conf, served->next);
	list_for_each(link, &own->added)
		if (!reload->conf->error_count)
			disk_commit(disk_at(link), reload->conf);
}

static void keep(const struct reload_context *reload, const struct served *served)
{
	struct disk *disk = served->growth.disk;
	const struct conf_lun *before = disk->conf, *lun = served->next;
	bool retrace = before->trace != lun->trace ||
		       (lun->trace && before->trace_size_bytes != lun->trace_size_bytes);
	bool grows = growth_is_due(&served->growth);
	char size[CONF_SIZE_TEXT_BYTES];

	disk_rebind(disk, lun);
	if (grows) {
		disk_grow(disk, served->growth.size_bytes);
		reload_say(reload, "grew LUN %s to %s", lun->section.name,
			   conf_format_size(disk->size_bytes, size));
	}
	/* A trace file states its LUN's size. */
	if (retrace || grows) {
		disk_end_trace(disk);
		disk_begin_trace(disk, reload->daemon);
	}
	if (retrace)
		reload_say(reload, "%s a trace of LUN %s", lun->trace ? "began" : "ended",
			   lun->section.name);
}

static void apply(const struct reload_context *reload)
{
	struct changes *own = reload->own;
	char size[CONF_SIZE_TEXT_BYTES];

	for_each_served(served, own)
	{
		struct disk *disk = served->growth.disk;

		if (served->next) {
			keep(reload, served);
			continue;
		}
		reload_say(reload, "removed LUN %s", disk->conf->section.name);
		retire_disk(reload->daemon, disk, reload->running);
	}
	for (struct list *link; (link = list_pop(&own->added));) {
		struct disk *disk = disk_at(link);

		list_append(&reload->daemon->disks, link);
		disk_offer(disk, reload->daemon);
		reload_say(reload, "added LUN %s as %s/%u: %s (%s)", disk->conf->section.name,
			   disk->conf->target->iqn, disk->conf->number, disk->conf->path,
			   conf_format_size(disk->size_bytes, size));
	}
	hold_bases(reload->daemon, false);
}

static bool waits(const struct reload_context *reload, enum reload_step after, bool overdue)
{
	struct changes *own = reload->own;
	bool pending;

	if (after == RELOAD_RESERVE)
		return waits_to_commit(reload, overdue);
	pending = retire_holds_files(&reload->daemon->retirement);
	for_each_served(served, own) pending |= served->next && served->growth.disk->growing;
	if (pending && overdue)
		reload_say(
			reload,
			"warning: a disk has yet to finish growing or closing; see `deja status`");
	return pending;
}

static void undo(const struct reload_context *reload)
{
	struct changes *own = reload->own;

	list_for_each(link, &own->added)
		disk_detach(disk_at(link));
}

static void clean(const struct reload_context *reload)
{
	struct changes *own = reload->own;

	for_each_served(served, own) growth_undo(&served->growth);
	for (struct list *link; (link = list_pop(&own->added));) {
		disk_uncreate(disk_at(link));
		disk_destroy(disk_at(link));
	}
}

static void end(const struct reload_context *reload)
{
	struct changes *own = reload->own;

	free(own->served);
	hold_bases(reload->daemon, false);
	retire_run(reload->daemon);
}

const struct reload_part reload_luns = {
	.own_bytes = sizeof(struct changes),
	.steps = { [RELOAD_SURVEY] = survey,
		   [RELOAD_INSPECT] = inspect,
		   [RELOAD_RESERVE] = reserve,
		   [RELOAD_COMMIT] = commit,
		   [RELOAD_APPLY] = apply,
		   [RELOAD_UNDO] = undo,
		   [RELOAD_CLEAN] = clean,
		   [RELOAD_END] = end },
	.waits = waits,
};
