#include "target/disk/remembered.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <unistd.h>

#include "target/disk/state.h"
#include "target/store/folder.h"

static void say(const struct remembered *remembered, const char *what, const char *cause)
{
	log_limited(&(struct log_limit){ 0 }, "the map of %s %s: %s", remembered->disk_path, what,
		    cause);
}

static bool name_files(struct remembered *remembered, const char *state_folder,
		       const char *disk_path)
{
	char key[STATE_KEY_BYTES];

	remembered->disk_path = realpath(disk_path, NULL);
	if (remembered->disk_path && asprintf(&remembered->path, "%s/maps/%s.map", state_folder,
					      state_key(remembered->disk_path, key)) < 0)
		remembered->path = NULL;
	return remembered->path;
}

static void remove_map(const struct remembered *remembered, const char *cause)
{
	if (!unlink(remembered->path) && !folder_sync_entry(remembered->path))
		say(remembered, "is dropped", cause);
}

static int open_file(struct remembered *remembered, uint32_t block_bytes)
{
	struct backing *file = &remembered->file.backing;
	const char *obstacle = map_stamp_obstacle(remembered->disk);
	char folder[PATH_MAX];
	int error = folder_make(folder_of(remembered->path, folder));

	if (!error && !obstacle) {
		error = map_file_open(file, remembered->path, block_bytes);
		remembered->lasting = !error;
		obstacle = error == -EAGAIN ? "another daemon or share group has its file" : NULL;
	}
	if (!obstacle)
		return error;
	say(remembered, "lasts only while it is served", obstacle);
	return map_file_open_unnamed(file, remembered->path, block_bytes);
}

/* NULL if the stored map describes the disk as it is now. */
static const char *objection(const struct backing *file, struct map_header *now)
{
	struct map_header stored;
	int error = map_file_read_header(file, &stored);

	if (error)
		return error == -EPROTONOSUPPORT ? "a later version of deja wrote it"
						 : "it is damaged";
	if (!stored.closed)
		return "it was not closed cleanly";
	if (stored.block_bytes != now->block_bytes)
		return "cache.block has changed";
	if (stored.stamp.inode != now->stamp.inode || stored.stamp.birth_ns != now->stamp.birth_ns)
		return "the file has been replaced";
	if (stored.stamp.size_bytes != now->stamp.size_bytes)
		return "the file has been resized";
	if (!map_stamp_equal(&stored.stamp, &now->stamp))
		return "the file has been changed, or touched";
	now->generation = stored.generation;
	return NULL;
}

static int take_up(struct remembered *remembered)
{
	const struct backing *file = &remembered->file.backing;
	struct map_header *header = &remembered->header;
	off_t end = lseek(file->fd, 0, SEEK_END);
	int error = map_stamp_take(remembered->disk, &header->stamp);

	if (error)
		return error;
	if (getrandom(&header->generation, sizeof(header->generation), 0) < 0)
		return -errno;

	const char *cause = end > 0 ? objection(file, header) : NULL;

	if (cause) {
		say(remembered, "is dropped", cause);
		if (ftruncate(file->fd, 0))
			return -errno;
	}
	/* `saved` holds until it is attached, so that a start which fails loses no map. */
	remembered->map = (struct cache_map){
		.generation = header->generation,
		.stored_bytes = end > 0 && !cause ? (uint64_t)end : 0,
		.saved = true,
	};
	return map_file_write_header(file, header);
}

void remembered_open(struct remembered *remembered, const struct conf *conf,
		     const char *state_folder, const char *disk_path, const struct backing *disk)
{
	int error;

	if (remembered->examined)
		return;
	remembered->examined = true;
	remembered->disk = disk;
	remembered->file.backing.fd = -1;
	remembered->header.block_bytes = conf->cache.config.block_bytes;
	if (disk->ceph) {
		if (conf->cache.remember)
			log_line("%s has no map: another gateway may write to a Ceph image",
				 disk_path);
		return;
	}
	if (!name_files(remembered, state_folder, disk_path)) {
		if (conf->cache.remember)
			log_line("%s has no map: %s", disk_path, strerror(errno));
		return;
	}
	if (!conf->cache.remember) {
		remove_map(remembered, "`remember` is off");
		return;
	}
	error = open_file(remembered, remembered->header.block_bytes) ?: take_up(remembered);
	remembered->open = !error;
	if (error) {
		say(remembered, "cannot be kept in the state folder", strerror(-error));
		remove_map(remembered, "it cannot be marked as in use");
		backing_close(&remembered->file.backing);
	}
}

static void dropped(struct cache_map *map, const char *cause)
{
	struct remembered *remembered = container_of(map, struct remembered, map);

	log_limited(&remembered->log_limit, "the map of %s is dropped: %s", remembered->disk_path,
		    cause);
}

void remembered_attach(struct remembered *remembered, struct loop *loop,
		       struct cache_volume *volume)
{
	if (remembered->file.loop || !remembered->open)
		return;
	file_store_init(&remembered->file, loop, remembered->path, UINT64_MAX);
	remembered->map.store = &remembered->file.store;
	remembered->map.dropped = dropped;
	if (cache_attach_map(volume, &remembered->map))
		remembered->volume = volume;
	else
		say(remembered, "is not used", "out of memory");
}

static void saved(struct cache_request *request)
{
	struct remembered *remembered = container_of(request, struct remembered, save);
	struct map_stamp before = remembered->header.stamp;

	if (map_stamp_take(remembered->disk, &remembered->header.stamp))
		remembered->map.saved = false;
	remembered->changed_by_other =
		remembered->header.stamp.size_bytes != remembered->disk->size_bytes ||
		(!remembered->map.changes && !remembered->shares_file &&
		 !map_stamp_equal(&before, &remembered->header.stamp));
}

void remembered_save(struct remembered *remembered)
{
	struct cache_volume *volume = remembered->volume;

	remembered->volume = NULL;
	if (!volume || !remembered->lasting)
		return;
	remembered->save = (struct cache_request){ .op = CACHE_SAVE_MAP, .done = saved };
	cache_submit(volume, &remembered->save);
}

/* NULL if the map is now marked as closed cleanly. */
static const char *seal(struct remembered *remembered)
{
	struct map_header *header = &remembered->header;
	struct map_stamp now;
	int error;

	if (!remembered->map.saved)
		return "it, or a write to the disk, could not be stored";
	if (!map_stamp_outlast(&header->stamp))
		return "the file's ctime is in the future";
	if (remembered->changed_by_other || map_stamp_take(remembered->disk, &now) ||
	    !map_stamp_equal(&now, &header->stamp))
		return "the file was changed, or touched, from outside";
	header->closed = true;
	header->generation = remembered->map.generation;
	error = map_file_write_header(&remembered->file.backing, header);
	return error ? strerror(-error) : NULL;
}

void remembered_close(struct remembered *remembered)
{
	const char *cause = remembered->open && remembered->lasting ? seal(remembered) : NULL;

	if (cause)
		remove_map(remembered, cause);
	if (remembered->open)
		backing_close(&remembered->file.backing);
	remembered->open = false;
	free(remembered->path);
	free(remembered->disk_path);
	remembered->path = remembered->disk_path = NULL;
}
