#include "target/lab/version.h"

#include <stdlib.h>
#include <string.h>

enum { CLOSE_POLL_MS = 10 };

void version_destroy(struct version *version)
{
	list_remove(&version->link);
	bases_destroy(&version->bases);
	pthread_mutex_destroy(&version->lock);
	free(version->path);
	free(version);
}

static void close_step(struct loop_timer *timer)
{
	struct version *version = container_of(timer, struct version, timer);

	bases_prune(&version->bases, &version->leaving, version->layers->loop);
	if (list_empty(&version->leaving))
		version_destroy(version);
	else
		loop_timer_start(version->layers->loop, timer, CLOSE_POLL_MS);
}

void version_put(struct version *version)
{
	if (!version || --version->users)
		return;
	if (version->base)
		base_put(version->base);
	version->attached = false;
	loop_timer_start(version->layers->loop, &version->timer, 0);
}

struct version *version_get(struct list *versions, const struct lab_layers *layers,
			    const char *path)
{
	struct version *version;

	list_for_each(link, versions) {
		version = container_of(link, struct version, link);
		if (version->users && !strcmp(version->path, path)) {
			version->users++;
			return version;
		}
	}
	version = malloc(sizeof(*version));
	if (!version)
		return NULL;
	*version = (struct version){
		.layers = layers,
		.path = strdup(path),
		.users = 1,
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.timer.fire = close_step,
	};
	list_init(&version->bases);
	list_init(&version->leaving);
	list_init(&version->timer.link);
	list_append(versions, &version->link);
	if (version->path)
		return version;
	version_destroy(version);
	return NULL;
}

static const char *open_base(struct version *version)
{
	struct base *base;
	int error = base_get(&version->bases, version->path, 0, &base) ?: base_claim(base);
	const char *obstacle;

	/* A block device can be known only by its content. */
	if (!error && !base_has_stamp(&base->identity))
		error = base_need_digest(base);
	obstacle = error ? base_explain(error) : base_obstacle(&base->file.backing);
	if (obstacle) {
		bases_destroy(&version->bases);
		return obstacle;
	}
	base_prepare(base, version->layers->block_bytes);
	version->base = base;
	version->identity = base->identity;
	return NULL;
}

const char *version_open(struct version *version, struct base_identity *identity)
{
	const char *cause;

	pthread_mutex_lock(&version->lock);
	cause = version->base ? NULL : open_base(version);
	*identity = version->identity;
	pthread_mutex_unlock(&version->lock);
	return cause;
}

static const char *compare(struct version *version, const struct base_identity *recorded,
			   struct backing_progress *progress)
{
	enum base_verdict verdict = base_compare(&version->identity, recorded);

	if (verdict == BASE_NEEDS_DIGEST) {
		int error = base_digest(&version->base->file.backing, &version->identity, progress);

		if (error)
			return base_explain(error);
		verdict = base_compare(&version->identity, recorded);
	}
	if (verdict == BASE_UNPROVEN)
		return "it was changed, replaced or touched since this machine's disk was made; reset the machine, or, only if the bytes are still the same, run `deja overlay adopt`";
	return verdict == BASE_SAME
		       ? NULL
		       : "it was changed or replaced since this machine's disk was made; put the old image back, or reset the machine";
}

const char *version_match(struct version *version, const struct base_identity *recorded,
			  struct base_identity *identity, struct backing_progress *progress)
{
	const char *cause = version_open(version, identity);

	if (cause)
		return cause;
	pthread_mutex_lock(&version->lock);
	cause = compare(version, recorded, progress);
	*identity = version->identity;
	pthread_mutex_unlock(&version->lock);
	return cause;
}

bool version_attach(struct version *version, const struct base_identity *identity)
{
	struct base *base = version->base;

	if (identity->has_digest)
		base->identity = *identity;
	/* A digest from the background goes the other way, when no worker is in it. */
	if (base->identity.has_digest && !pthread_mutex_trylock(&version->lock)) {
		version->identity = base->identity;
		pthread_mutex_unlock(&version->lock);
	}
	version->attached = !base_attach(base, version->layers->loop, version->layers->nic);
	return version->attached;
}
