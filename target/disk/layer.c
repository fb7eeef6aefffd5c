#include "target/disk/layer.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "conf/value.h"
#include "target/patience.h"
#include "target/store/overlay_file.h"

static struct conf_place place_of(const struct layer *layer, const char *key)
{
	return conf_place_of(&layer->conf->section, key);
}

static bool refuse_base(const struct layer *layer, struct conf *conf, const char *cause)
{
	return conf_error(conf, place_of(layer, "base"), "cannot use %s as a base: %s",
			  layer->conf->base, cause);
}

static bool refuse_file(const struct layer *layer, struct conf *conf, int error)
{
	return conf_error(
		conf, place_of(layer, "path"), "cannot serve %s: %s%s", layer->conf->path,
		overlay_file_explain(error),
		error == -EMEDIUMTYPE
			? "; with `base`, `path` names an overlay, or a file that does not exist yet"
			: "");
}

/* target/disk/disk.c makes the same check for the LUNs that come later. */
static bool has_no_writer(const struct layer *layer, struct conf *conf)
{
	const struct base *base = layer->base;
	const struct conf_lun *lun =
		conf_claim(conf, NULL, "file %ju %ju", base->device, base->inode);

	conf_claim(conf, layer->conf, "base %ju %ju", base->device, base->inode);
	return !lun || lun->read_only ||
	       conf_error(
		       conf, place_of(layer, "base"),
		       "cannot use %s as a base: LUN %s can write to it; make that LUN read-only, or copy the file",
		       layer->conf->base, lun->section.name);
}

bool layer_inspect(struct layer *layer, struct conf *conf, const struct conf_lun *lun,
		   struct file_store *file, struct list *bases)
{
	int error = base_get(bases, lun->base, lun->share_group, &layer->base);
	const char *obstacle;

	layer->conf = lun;
	layer->file = file;
	obstacle = error ? base_explain(error) : base_obstacle(&layer->base->file.backing);
	return obstacle ? refuse_base(layer, conf, obstacle) : has_no_writer(layer, conf);
}

bool layer_claim_base(struct layer *layer, struct conf *conf, unsigned *patience_ms)
{
	struct base *base = layer->base;
	const char *obstacle;
	int error;

	do
		error = base_claim(base);
	while (error == -EAGAIN && patience_wait(patience_ms));
	if (!error && !base_has_stamp(&base->identity))
		error = base_need_digest(base);
	obstacle = error ? base_explain(error) : base_obstacle(&base->file.backing);
	return !obstacle || refuse_base(layer, conf, obstacle);
}

static bool matches_base(struct layer *layer, struct conf *conf)
{
	const struct conf_lun *lun = layer->conf;
	struct base *base = layer->base;
	enum base_verdict verdict = base_compare(&base->identity, &layer->header.base);

	if (verdict == BASE_NEEDS_DIGEST) {
		int error = base_need_digest(base);

		if (error)
			return refuse_base(layer, conf, base_explain(error));
		verdict = base_compare(&base->identity, &layer->header.base);
	}
	if (verdict == BASE_UNPROVEN)
		return conf_error(
			conf, place_of(layer, "base"),
			"the base %s was changed, replaced or touched since the overlay %s was made; remove the overlay to start afresh, or, only if the base's bytes are still the same, run `deja overlay adopt BASE OVERLAY`",
			lun->base, lun->path);
	return verdict == BASE_SAME ||
	       conf_error(
		       conf, place_of(layer, "base"),
		       "the base %s was changed or replaced since the overlay %s was made; put the old base back, or remove the overlay to start afresh",
		       lun->base, lun->path);
}

bool layer_examine(struct layer *layer, struct conf *conf)
{
	const struct base_identity *identity = &layer->base->identity;
	int error;

	if (layer->file->backing.fd < 0) {
		layer->header = (struct overlay_header){ identity->size_bytes, *identity };
		return true;
	}
	error = overlay_file_read_header(&layer->file->backing, &layer->header);
	return error ? refuse_file(layer, conf, error) : matches_base(layer, conf);
}

bool layer_load(struct layer *layer, struct conf *conf)
{
	const struct backing *backing = &layer->file->backing;
	int error = 0;

	base_prepare(layer->base, conf->cache.config.block_bytes);
	layer->map = overlay_map_create(layer->base->identity.size_bytes);
	if (!layer->map)
		error = -ENOMEM;
	else if (backing->fd >= 0)
		error = overlay_file_read_map(backing, layer->map);
	return !error || refuse_file(layer, conf, error);
}

bool layer_attach(struct layer *layer, struct conf *conf, struct loop *loop, struct nic *nic,
		  uint64_t size_bytes, struct cache_volume_config *volume)
{
	struct base *base = layer->base;
	struct file_store *file = layer->file;
	int error = base_attach(base, loop, nic);

	if (error)
		return refuse_file(layer, conf, error);
	file_store_init(file, loop, layer->conf->path,
			layer->map->layout.data_offset_bytes + size_bytes);
	overlay_init(&layer->overlay, &file->store, &base->file.store, layer->map);
	volume->store = &layer->overlay.store;
	volume->base = nic_cache_volume(base->volume);
	return true;
}

static struct overlay_header current_header(const struct layer *layer)
{
	return (struct overlay_header){ layer->overlay.store.size_bytes, layer->base->identity };
}

int layer_create(struct layer *layer)
{
	layer->header = current_header(layer);
	return overlay_file_create(&layer->file->backing, layer->conf->path, &layer->header, false);
}

static bool header_is_outdated(const struct layer *layer)
{
	struct overlay_header now = current_header(layer);

	return !layer->file->backing.read_only &&
	       (now.size_bytes != layer->header.size_bytes ||
		now.base.has_digest != layer->header.base.has_digest ||
		memcmp(now.base.stamp, layer->header.base.stamp, sizeof(now.base.stamp)) != 0);
}

/* The file store has logged any error, and the old header is as true as the new. */
static void header_written(struct store_request *io, int error)
{
	struct layer *layer = container_of(io, struct layer, header_io);

	(void)error;
	free(layer->header_page);
	layer->header_page = NULL;
}

/* No sync follows: one that the overlay did not make could hide a lost write from it. */
static void record_digest(struct base_user *user)
{
	struct layer *layer = container_of(user, struct layer, user);

	if (layer_busy(layer) || !header_is_outdated(layer))
		return;
	layer->header_page = aligned_alloc(OVERLAY_PAGE_BYTES, OVERLAY_PAGE_BYTES);
	if (!layer->header_page)
		return;
	layer->header = current_header(layer);
	overlay_header_encode(&layer->header, layer->header_page);
	layer->header_iov = (struct iovec){ layer->header_page, OVERLAY_PAGE_BYTES };
	layer->header_io = (struct store_request){
		.op = STORE_WRITE,
		.length_bytes = OVERLAY_PAGE_BYTES,
		.iov = &layer->header_iov,
		.iov_count = 1,
		.done = header_written,
	};
	layer->file->store.submit(&layer->file->store, &layer->header_io);
}

void layer_join_base(struct layer *layer)
{
	layer->user.digested = record_digest;
	base_add_user(layer->base, &layer->user);
}

void layer_leave_base(struct layer *layer)
{
	if (layer->user.digested)
		list_remove(&layer->user.link);
	layer->user.digested = NULL;
}

int layer_commit(struct layer *layer)
{
	if (!header_is_outdated(layer))
		return 0;
	layer->header = current_header(layer);
	return overlay_file_write_header(&layer->file->backing, &layer->header);
}

bool layer_busy(const struct layer *layer)
{
	return layer->header_page;
}

void layer_destroy(struct layer *layer)
{
	layer_leave_base(layer);
	if (layer->base)
		base_put(layer->base);
	overlay_destroy(&layer->overlay);
	overlay_map_destroy(layer->map);
	*layer = (struct layer){ 0 };
}
