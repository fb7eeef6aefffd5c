#include "target/disk/bases.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "conf/value.h"

/* Machines boot right after a start, and should have the disk to themselves. */
enum { DIGEST_DELAY_MS = 5 * 60 * 1000, LAST_CHANCE_MS = 2000, HOLD_MS = 100 };

static struct base *base_at(struct list *link)
{
	return container_of(link, struct base, link);
}

static void destroy(struct base *base)
{
	remembered_close(&base->remembered);
	placement_close(&base->placement);
	backing_close(&base->file.backing);
	free(base->path);
	free(base);
}

static int open_file(struct base *base, const char *path)
{
	struct backing *backing = &base->file.backing;
	int error = backing_open(backing, path, true)
			    ?: backing_identify(backing, &base->device, &base->inode);

	if (error)
		return error;
	base->path = strdup(path);
	return base->path ? base_identify(backing, &base->identity) : -ENOMEM;
}

static struct base *find_twin(struct list *bases, const struct base *base)
{
	list_for_each(link, bases) {
		struct base *other = base_at(link);

		if (other->device == base->device && other->inode == base->inode &&
		    other->share_group == base->share_group)
			return other;
	}
	return NULL;
}

int base_get(struct list *bases, const char *path, uint16_t share_group, struct base **base)
{
	struct base *opened = calloc(1, sizeof(*opened));
	int error;

	if (!opened)
		return -ENOMEM;
	opened->share_group = share_group;
	list_init(&opened->users);
	list_init(&opened->timer.link);
	error = open_file(opened, path);
	*base = error ? NULL : find_twin(bases, opened);
	if (*base)
		(*base)->references++;
	if (error || *base) {
		destroy(opened);
		return error;
	}
	opened->references = 1;
	list_append(bases, &opened->link);
	*base = opened;
	return 0;
}

int base_claim(struct base *base)
{
	struct backing *backing = &base->file.backing;
	int error;

	/* An image that is no snapshot will be refused, and its holder must not be fenced first. */
	if (base->claimed || backing->ceph)
		return 0;
	error = backing_lock(backing) ?: base_identify(backing, &base->identity);
	base->claimed = !error;
	return error;
}

void base_put(struct base *base)
{
	base->references--;
}

void base_prepare(struct base *base, uint32_t block_bytes)
{
	const char *obstacle;

	if (base->prepared)
		return;
	base->prepared = true;
	/* Overlays must not outlive, in a power cut, an image that was only just copied here. */
	backing_settle(&base->file.backing);
	obstacle = backing_go_direct(&base->file.backing, block_bytes);
	if (obstacle)
		log_line("%s goes through the page cache, because %s", base->path, obstacle);
}

int base_attach(struct base *base, struct loop *loop, struct nic *nic)
{
	struct cache_volume_config volume = { .store = &base->file.store,
					      .share_group = base->share_group };

	if (base->volume)
		return 0;
	file_store_init(&base->file, loop, base->path, base->identity.size_bytes);
	file_store_freeze(&base->file);
	base->volume = nic_add_volume(nic, &volume);
	return base->volume ? 0 : -ENOMEM;
}

int base_need_digest(struct base *base)
{
	char text[CONF_SIZE_TEXT_BYTES];

	if (base->identity.has_digest)
		return 0;
	log_line("reading the base %s (%s), to know it by its content", base->path,
		 conf_format_size(base->identity.size_bytes, text));
	return base_digest(&base->file.backing, &base->identity, NULL);
}

static void take_digest(struct loop_job *job)
{
	struct base *base = container_of(job, struct base, job);

	base->digest_error = base_digest(&base->file.backing, &base->digested, &base->progress);
}

static const char *explain_digest(int error)
{
	return error == -ECANCELED ? "dejad stopped before it was read"
	       : error == -ESTALE  ? "its file was touched while in use"
				   : strerror(-error);
}

static bool postponed(struct base *base, void (*again)(struct loop_timer *timer))
{
	if (!base->held)
		return false;
	base->timer.fire = again;
	loop_timer_start(base->file.loop, &base->timer, HOLD_MS);
	return true;
}

static void publish_digest(struct loop_timer *timer)
{
	struct base *base = container_of(timer, struct base, timer);

	if (postponed(base, publish_digest))
		return;
	base->digest_waits = false;
	base->digesting = false;
	loop_timer_stop(&base->timer);
	if (!base->references)
		return;
	if (base->digest_error) {
		log_line(
			"no digest of the base %s is recorded: %s; `deja overlay adopt` records one",
			base->path, explain_digest(base->digest_error));
		return;
	}
	base->identity = base->digested;
	list_for_each(link, &base->users) {
		struct base_user *user = container_of(link, struct base_user, link);

		user->digested(user);
	}
}

static void digest_taken(struct loop_job *job)
{
	struct base *base = container_of(job, struct base, job);

	base->digest_waits = true;
	publish_digest(&base->timer);
}

static bool wants_digest(const struct base *base)
{
	return !base->identity.has_digest && !base->digesting && !base->digest_error &&
	       !list_empty(&base->users);
}

static void start_digest(struct loop_timer *timer)
{
	struct base *base = container_of(timer, struct base, timer);

	if (postponed(base, start_digest) || !wants_digest(base))
		return;
	base->digesting = true;
	base->digested = base->identity;
	base->job = (struct loop_job){ .work = take_digest, .done = digest_taken };
	loop_offload(base->file.loop, &base->job);
}

static void cancel_digest(struct loop_timer *timer)
{
	container_of(timer, struct base, timer)->progress.cancel = true;
}

void base_add_user(struct base *base, struct base_user *user)
{
	list_append(&base->users, &user->link);
	if (wants_digest(base) && list_empty(&base->timer.link)) {
		base->timer.fire = start_digest;
		loop_timer_start(base->file.loop, &base->timer, DIGEST_DELAY_MS);
	}
}

void bases_hold(struct list *bases, bool held)
{
	list_for_each(link, bases) {
		base_at(link)->held = held;
		if (!held && base_at(link)->digest_waits)
			publish_digest(&base_at(link)->timer);
	}
}

static void close_file(struct loop_job *job)
{
	struct base *base = container_of(job, struct base, job);

	remembered_close(&base->remembered);
	placement_close(&base->placement);
	backing_close(&base->file.backing);
}

static void file_closed(struct loop_job *job)
{
	struct base *base = container_of(job, struct base, job);

	list_remove(&base->link);
	destroy(base);
}

static void forgotten(struct cache_request *request)
{
	container_of(request, struct base, forget.io)->stage = BASE_FORGOTTEN;
}

static void retire(struct base *base, struct loop *loop)
{
	if (base->stage == BASE_OPEN && !base->digesting) {
		loop_timer_stop(&base->timer);
		base->stage = base->volume ? BASE_WAITING : BASE_FORGOTTEN;
		base->forget =
			(struct nic_request){ .io = { .op = CACHE_FORGET, .done = forgotten },
					      .ledger = &base->ledger };
		remembered_save(&base->remembered);
		if (base->volume)
			nic_submit(base->volume, &base->forget);
	}
	if (base->stage == BASE_FORGOTTEN) {
		if (base->volume)
			nic_remove_volume(base->volume);
		file_store_stop(&base->file);
		file_store_stop(&base->remembered.file);
		placement_stop(&base->placement);
		base->stage = BASE_WAITING;
		base->job = (struct loop_job){ .work = close_file, .done = file_closed };
		loop_offload(loop, &base->job);
	}
}

void bases_prune(struct list *bases, struct list *leaving, struct loop *loop)
{
	list_for_each(link, bases) {
		if (base_at(link)->references)
			continue;
		base_at(link)->progress.cancel = true;
		list_remove(link);
		list_append(leaving, link);
	}
	list_for_each(link, leaving)
		retire(base_at(link), loop);
}

void bases_drain(struct list *bases)
{
	list_for_each(link, bases) {
		struct base *base = base_at(link);

		loop_timer_stop(&base->timer);
		start_digest(&base->timer);
		base->timer.fire = cancel_digest;
		if (base->digesting)
			loop_timer_start(base->file.loop, &base->timer, LAST_CHANCE_MS);
	}
}

bool bases_busy(const struct list *bases)
{
	list_for_each(link, bases)
		if (base_at(link)->digesting)
			return true;
	return false;
}

void bases_destroy(struct list *bases)
{
	for (struct list *link; (link = list_pop(bases));)
		destroy(base_at(link));
}
