#include "target/disk/disk.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "conf/text.h"
#include "conf/value.h"
#include "target/patience.h"
#include "target/store/ceph.h"
#include "target/store/folder.h"
#include "target/store/foreign.h"
#include "target/store/overlay_file.h"

static struct conf_place place_of(const struct disk *disk, const char *key)
{
	return conf_place_of(&disk->conf->section, key);
}

static const char *explain(const struct disk *disk, int error)
{
	switch (error) {
	case -ENOENT:
		return disk->conf->read_only
			       ? "No such file or directory; a read-only LUN needs a file that exists"
			       : "No such file or directory; check the path, or have it created with `size` (--set lun.size=1G)";
	case -EAGAIN:
		return "it is locked by another process, such as a dejad or QEMU; stop that first";
	case -EBUSY:
		return "the device is in use: mounted, part of a volume, or locked by another process";
	case -ENOTBLK:
		return "it is neither a regular file nor a block device";
	case -EROFS:
		return "it is write-protected; serve it read-only (--read-only, or `read-only = yes`)";
	case -EACCES:
		return disk->conf->read_only
			       ? "Permission denied"
			       : "Permission denied; allow writing, or serve it read-only";
	default:
		return ceph_explain(error);
	}
}

static bool refuse_file(const struct disk *disk, struct conf *conf, int error)
{
	return conf_error(conf, place_of(disk, "path"), "cannot serve %s: %s", disk->conf->path,
			  explain(disk, error));
}

static uint64_t held_size(const struct disk *disk)
{
	return disk->conf->base ? disk->layer.header.size_bytes : disk->file.backing.size_bytes;
}

static bool is_named_as_config(const char *path)
{
	const char *extension = strrchr(path, '.') ?: "";

	return !strcasecmp(extension, ".conf") || !strcasecmp(extension, ".cfg") ||
	       !strcasecmp(extension, ".ini");
}

bool disk_check_size(struct conf *conf, const struct conf_lun *lun, bool device,
		     uint64_t held_bytes)
{
	struct conf_place place = conf_place_of(&lun->section, "path");
	uint64_t size_bytes = MAX(held_bytes, lun->size_bytes);
	char text[CONF_SIZE_TEXT_BYTES];

	if (lun->size_bytes > held_bytes && rbd_path_recognise(lun->path))
		return conf_error(conf, conf_place_of(&lun->section, "size"),
				  "%s holds %s; grow it with `rbd resize`, or leave `size` out",
				  lun->path, conf_format_size(held_bytes, text));
	if (lun->size_bytes > held_bytes && (device || lun->read_only))
		return conf_error(conf, conf_place_of(&lun->section, "size"),
				  "%s holds %s, and %s cannot be grown; leave `size` out",
				  lun->path, conf_format_size(held_bytes, text),
				  device ? "a device" : "a read-only LUN");
	if (!size_bytes)
		return conf_error(conf, place,
				  "%s is empty; give it a size, as with `truncate -s 1G`",
				  lun->path);
	if (size_bytes % lun->sector_bytes && !conf->path && is_named_as_config(lun->path))
		return conf_error(
			conf, place,
			"%s is not a disk image; to read it as a config, put --config before it",
			lun->path);
	if (size_bytes % lun->sector_bytes)
		return conf_error(
			conf, place,
			"%s holds %" PRIu64
			" bytes, which is not a multiple of the %u-byte sector; if it is a raw image, pad it with `truncate -s %%%u`",
			lun->base ?: lun->path, size_bytes, lun->sector_bytes, lun->sector_bytes);
	if (size_bytes > CACHE_MAX_VOLUME_BYTES)
		return conf_error(conf, place, "%s is larger than the limit of %s", lun->path,
				  conf_format_size(CACHE_MAX_VOLUME_BYTES, text));
	return true;
}

static bool settle_size(struct disk *disk, struct conf *conf)
{
	if (disk->conf->base && !layer_examine(&disk->layer, conf))
		return false;
	disk->size_bytes = MAX(held_size(disk), disk->conf->size_bytes);
	return disk_check_size(conf, disk->conf, disk->file.backing.device,
			       disk->missing ? disk->size_bytes : held_size(disk));
}

/* The absolute path with no link in it, except that the last part stays as it is. */
static int resolve_folder(const char *path, char resolved[PATH_MAX])
{
	char parent[PATH_MAX], folder[PATH_MAX];

	if (!realpath(folder_of(path, parent), folder))
		return -errno;
	if (snprintf(resolved, PATH_MAX, "%s/%s", folder[1] ? folder : "", basename(path)) >=
	    PATH_MAX)
		return -ENAMETOOLONG;
	return 0;
}

static bool is_first(struct disk *disk, struct conf *conf, const struct conf_lun *twin)
{
	return !twin ||
	       conf_error(
		       conf, place_of(disk, "path"),
		       "%s is named twice: LUN %s already serves the same file, as %s; give each LUN its own",
		       disk->conf->path, twin->section.name, twin->path);
}

static bool inspect_missing(struct disk *disk, struct conf *conf, char resolved[PATH_MAX])
{
	const struct conf_lun *lun = disk->conf;
	char parent[PATH_MAX], key[STATE_KEY_BYTES];
	struct stat status;
	int error;

	if (!lstat(lun->path, &status))
		return conf_error(conf, place_of(disk, "path"),
				  "%s is a link to a file that does not exist", lun->path);
	if (!lun->base && (!lun->size_bytes || lun->read_only))
		return refuse_file(disk, conf, -ENOENT);
	error = resolve_folder(lun->path, resolved) ?: folder_check(folder_of(lun->path, parent));
	if (error)
		return conf_error(conf, place_of(disk, "path"),
				  "cannot create %s in its folder: %s", lun->path,
				  strerror(-error));
	return is_first(disk, conf, conf_claim(conf, lun, "new file %s", state_key(resolved, key)));
}

static bool claim_identity(struct disk *disk, struct conf *conf, uintmax_t device, uintmax_t inode)
{
	const struct conf_lun *lun = disk->conf;
	const struct conf_lun *above = conf_claim(conf, NULL, "base %ju %ju", device, inode);

	if (above && !lun->read_only)
		return conf_error(
			conf, place_of(disk, "path"),
			"%s is the base of LUN %s, so nothing may write to it; give this LUN a file of its own",
			lun->path, above->section.name);
	return is_first(disk, conf, conf_claim(conf, lun, "file %ju %ju", device, inode));
}

static int identify(struct disk *disk)
{
	return backing_identify(&disk->file.backing, &disk->device, &disk->inode);
}

/* Its state is filed under its identity, which is also its serial on every gateway. */
static bool inspect_image(struct disk *disk, struct conf *conf, const char *state_folder)
{
	char name[PATH_MAX];

	identify(disk);
	snprintf(name, sizeof(name), RBD_PATH_PREFIX "%016jx%016jx", disk->device, disk->inode);
	return claim_identity(disk, conf, disk->device, disk->inode) &&
	       lun_state_load(&disk->state, conf, state_folder, name,
			      disk->conf->serial ?: name + strlen(RBD_PATH_PREFIX));
}

static bool inspect_existing(struct disk *disk, struct conf *conf, char resolved[PATH_MAX])
{
	const struct conf_lun *lun = disk->conf;
	bool device = disk->file.backing.device;
	int error = identify(disk);

	if (error || !realpath(lun->path, resolved))
		return refuse_file(disk, conf, error ?: -errno);
	/* A link in /dev/disk/by-id is a device's lasting name; where it points is not. */
	if (device)
		error = resolve_folder(lun->path, resolved);
	if (error)
		return refuse_file(disk, conf, error);
	return claim_identity(disk, conf, disk->device, disk->inode);
}

static bool is_not_foreign(const struct disk *disk, struct conf *conf, const char *key,
			   const char *path, const struct backing *backing)
{
	const char *format = disk->conf->format == CONF_FORMAT_RAW ? NULL : foreign_format(backing);
	char from[TEXT_WORD_BYTES(PATH_MAX)], to[TEXT_WORD_BYTES(PATH_MAX)], raw[PATH_MAX];

	if (!format)
		return true;
	snprintf(raw, sizeof(raw), "%s.raw", path);
	return conf_error(
		conf, place_of(disk, key),
		"%s is a %s image, and dejad serves raw ones; convert it with `qemu-img convert -f %s -O raw -- %s %s`, or if it really is raw, say `format = raw` (--set lun.format=raw)",
		path, format, format, text_shell_word(path, from), text_shell_word(raw, to));
}

/* A guest may have written anything onto a disk that it was given raw. */
static bool is_what_it_claims(const struct disk *disk, struct conf *conf)
{
	const struct backing *backing = &disk->file.backing;
	const struct conf_lun *lun = disk->conf;

	if (lun->base)
		return is_not_foreign(disk, conf, "base", lun->base,
				      &disk->layer.base->file.backing);
	/* It may have been served raw by another gateway. */
	if (backing->ceph && !backing->ceph->snapshot)
		return true;
	if (disk->missing || lun_state_was_raw(&disk->state, backing->size_bytes))
		return true;
	if (lun->size_bytes > backing->size_bytes && lun_state_was_raw(&disk->state, UINT64_MAX))
		conf_warn(
			conf, place_of(disk, "size"),
			"%s is shorter than when it was last served; what `size` adds to it reads as zeros",
			lun->path);
	if (overlay_file_recognise(backing) && lun->format != CONF_FORMAT_RAW)
		return conf_error(
			conf, place_of(disk, "path"),
			"%s is an overlay, not a raw image; name the image under it with `base`",
			lun->path);
	return is_not_foreign(disk, conf, "path", lun->path, backing);
}

static bool inspect(struct disk *disk, struct conf *conf, const char *state_folder)
{
	const struct conf_lun *lun = disk->conf;
	int error = backing_open(&disk->file.backing, lun->path, lun->read_only);
	char resolved[PATH_MAX];
	bool good;

	if (error && error != -ENOENT)
		return refuse_file(disk, conf, error);
	disk->missing = error;
	if (disk->file.backing.ceph)
		good = inspect_image(disk, conf, state_folder);
	else
		good = (disk->missing ? inspect_missing(disk, conf, resolved)
				      : inspect_existing(disk, conf, resolved)) &&
		       lun_state_load(&disk->state, conf, state_folder, resolved, lun->serial);
	good = good && is_what_it_claims(disk, conf) && settle_size(disk, conf);
	backing_close(&disk->file.backing);
	if (good && lun->size_bytes && lun->size_bytes < disk->size_bytes)
		conf_warn(conf, place_of(disk, "size"),
			  "%s is larger than `size`, and is served whole", lun->base ?: lun->path);
	return good;
}

struct disk *disk_inspect(struct conf *conf, const struct conf_lun *lun, const char *state_folder,
			  struct list *bases)
{
	struct disk *disk = calloc(1, sizeof(*disk));

	if (!disk) {
		conf_error(conf, lun->section.place, "out of memory");
		return NULL;
	}
	disk->conf = lun;
	disk->state_folder = state_folder;
	disk->grown_from_bytes = UINT64_MAX;
	disk->file.backing.fd = -1;
	if ((!lun->base || layer_inspect(&disk->layer, conf, lun, &disk->file, bases)) &&
	    inspect(disk, conf, state_folder))
		return disk;
	disk_destroy(disk);
	return NULL;
}

static bool claim_files(struct disk *disk, struct conf *conf, unsigned *patience_ms)
{
	int error;

	if (disk->conf->base && !layer_claim_base(&disk->layer, conf, patience_ms))
		return false;
	if (disk->missing)
		return settle_size(disk, conf);
	do
		error = backing_claim(&disk->file.backing, disk->conf->path, disk->conf->read_only);
	while ((error == -EAGAIN || error == -EBUSY) && patience_wait(patience_ms));
	/* Whoever held the lock may have changed the size. */
	return error ? refuse_file(disk, conf, error) : settle_size(disk, conf);
}

bool disk_claim(struct disk *disk, struct conf *conf, unsigned *patience_ms)
{
	return claim_files(disk, conf, patience_ms) &&
	       (!disk->conf->base || layer_load(&disk->layer, conf)) &&
	       lun_state_read_reservations(&disk->state, conf);
}

void disk_declare(const struct disk *disk, struct conf *conf, const struct conf_lun *lun)
{
	const struct base *base = disk->layer.base;

	conf_claim(conf, lun, "file %ju %ju", disk->device, disk->inode);
	if (base)
		conf_claim(conf, lun, "base %ju %ju", base->device, base->inode);
}

bool disk_create(struct disk *disk, struct conf *conf)
{
	const char *path = disk->conf->path;
	int error;

	if (!disk->missing)
		return true;
	if (disk->conf->base)
		error = layer_create(&disk->layer);
	else
		error = backing_create(&disk->file.backing, path, disk->size_bytes)
				?: folder_sync_entry(path);
	return !error || conf_error(conf, place_of(disk, "size"), "cannot create %s: %s", path,
				    strerror(-error));
}

void disk_cut_back(const struct disk *disk, uint64_t size_bytes)
{
	if (ftruncate(disk->file.backing.fd, (off_t)size_bytes))
		log_line("cannot give %s its old size back: %s", disk->conf->path, strerror(errno));
}

void disk_uncreate(struct disk *disk)
{
	if (disk->missing && disk->file.backing.fd >= 0)
		unlink(disk->conf->path);
	else if (disk->grown_from_bytes != UINT64_MAX)
		disk_cut_back(disk, disk->grown_from_bytes);
}

static void open_maps(struct disk *disk, struct conf *conf)
{
	struct base *base = disk->layer.base;

	if (base)
		remembered_open(&base->remembered, conf, disk->state_folder, base->path,
				&base->file.backing);
	/* A base that is in use already cannot be given a site. */
	if (base && !base->remembered.volume)
		placement_open(&base->placement, conf, disk->conf, base->path, &base->file.backing,
			       0);
	placement_open(&disk->placement, conf, disk->conf, disk->conf->path, &disk->file.backing,
		       base ? disk->layer.map->layout.data_offset_bytes : 0);
	disk->remembered.shares_file = base;
	remembered_open(&disk->remembered, conf, disk->state_folder, disk->conf->path,
			&disk->file.backing);
}

bool disk_commit(struct disk *disk, struct conf *conf)
{
	struct backing *backing = &disk->file.backing;
	const char *path = disk->conf->path, *obstacle;
	uint64_t found_bytes = backing->size_bytes;
	int error = disk->conf->base ? layer_commit(&disk->layer)
				     : backing_grow(backing, disk->size_bytes);

	if (error)
		return conf_error(conf, place_of(disk, "size"), "cannot grow %s: %s", path,
				  strerror(-error));
	if (!disk->conf->base && backing->size_bytes != found_bytes)
		disk->grown_from_bytes = found_bytes;
	error = identify(disk) ?: backing_settle(backing);
	if (error)
		return refuse_file(disk, conf, error);
	obstacle = backing_go_direct(backing, conf->cache.config.block_bytes);
	if (obstacle)
		log_line("%s goes through the page cache, because %s", path, obstacle);
	open_maps(disk, conf);
	return lun_state_commit(&disk->state, conf) &&
	       (disk->conf->read_only ||
		lun_state_set_raw(&disk->state, conf, disk->conf->base ? 0 : disk->size_bytes));
}

void disk_destroy(struct disk *disk)
{
	remembered_close(&disk->remembered);
	placement_close(&disk->placement);
	layer_destroy(&disk->layer);
	backing_close(&disk->file.backing);
	lun_state_free(&disk->state);
	free(disk);
}
