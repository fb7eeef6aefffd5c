/*
 * The part of a job that blocks. A new disk is a new file, and the record is replaced only once
 * that is durable, so after any crash the record names a whole disk, its version and its boot.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "target/lab/core.h"
#include "target/store/overlay_file.h"

__attribute__((format(printf, 2, 3))) static bool fail(struct job *job, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(job->cause, sizeof(job->cause), format, arguments);
	va_end(arguments);
	return false;
}

static const char *path_of(const struct job *job, uint64_t disk, char path[PATH_MAX])
{
	return overlay_path(job->machine->lab->folder, job->machine->label, disk, path);
}

uint64_t overlay_space_bytes(int fd, const char *path)
{
	struct stat status;

	if (fstatat(fd, path, &status, AT_EMPTY_PATH))
		return 0;
	return (uint64_t)MAX(status.st_blocks * S_BLKSIZE - OVERLAY_PAGE_BYTES, 0);
}

void machine_disk_free(struct machine_disk *disk)
{
	if (!disk)
		return;
	disk->layer.base = NULL; /* it is the version's to let go of */
	layer_destroy(&disk->layer);
	backing_close(&disk->file.backing);
	free(disk->path);
	free(disk);
}

static void close_disk(struct job *job)
{
	machine_disk_free(job->disk);
	job->disk = NULL;
}

static bool allocate_disk(struct job *job, uint64_t number)
{
	char path[PATH_MAX];

	close_disk(job);
	job->disk = calloc(1, sizeof(*job->disk));
	if (job->disk) {
		job->disk->file.backing.fd = -1;
		job->disk->path = strdup(path_of(job, number, path));
	}
	return (job->disk && job->disk->path) || fail(job, "out of memory");
}

static int read_map(struct machine_disk *disk)
{
	disk->layer.map = overlay_map_create(disk->layer.header.base.size_bytes);
	return disk->layer.map ? overlay_file_read_map(&disk->file.backing, disk->layer.map)
			       : -ENOMEM;
}

static bool open_overlay(struct job *job)
{
	struct machine_disk *disk;
	int error;

	if (!allocate_disk(job, job->record.disk))
		return false;
	disk = job->disk;
	error = backing_claim(&disk->file.backing, disk->path, false)
			?: backing_settle(&disk->file.backing)
			?: overlay_file_read_header(&disk->file.backing, &disk->layer.header)
			?: read_map(disk);
	return !error || fail(job, "cannot open %s: %s", disk->path, overlay_file_explain(error));
}

static bool refuse_version(struct job *job, const struct version *version, const char *cause)
{
	return fail(job, "cannot use the image %s: %s", version->path, cause);
}

static bool match_version(struct job *job)
{
	struct overlay_header *header = &job->disk->layer.header;
	const char *cause;
	bool outdated;

	if (!job->own)
		return fail(
			job,
			"its disk lies on the image %s, which has left the config; put that back, or reset the machine",
			job->record.image);
	cause = version_match(job->own, &header->base, &job->identity, &job->progress);
	if (cause)
		return refuse_version(job, job->own, cause);
	job->disk->version = job->own;
	outdated = job->identity.has_digest != header->base.has_digest ||
		   memcmp(job->identity.stamp, header->base.stamp, sizeof(header->base.stamp)) != 0;
	header->base = job->identity;
	return !outdated || !overlay_file_write_header(&job->disk->file.backing, header) ||
	       fail(job, "cannot write the header of %s", job->disk->path);
}

static void remove_overlay(const struct job *job, uint64_t disk)
{
	char path[PATH_MAX];

	if (disk)
		unlink(path_of(job, disk, path));
}

/* The old overlay goes only once no record can name it. */
static int save_record(struct job *job, const struct record *record)
{
	json_t *json = record_encode(record);
	char path[PATH_MAX];
	int error =
		files_save(record_path(job->machine->lab->folder, job->machine->label, path), json);

	json_decref(json);
	if (error)
		return error;
	if (job->record.disk != record->disk)
		remove_overlay(job, job->record.disk);
	job->record = *record;
	return 0;
}

static bool refuse_save(struct job *job, int error)
{
	return fail(job, "cannot write in %s: %s", job->machine->lab->folder, strerror(-error));
}

/*
 * Writes that are about to go must not fill the file system so that they cannot be made to. A kept
 * disk is replaced only when it is empty, and stays: without it the next boot would be refused.
 */
static int replace_disk(struct job *job, int (*attempt)(struct job *job))
{
	int error = attempt(job);

	if ((error != -ENOSPC && error != -EDQUOT) || job->keep)
		return error;
	remove_overlay(job, job->record.disk);
	return attempt(job);
}

static int create_overlay(struct job *job)
{
	struct machine_disk *disk = job->disk;

	backing_close(&disk->file.backing);
	return overlay_file_create(&disk->file.backing, disk->path, &disk->layer.header, true)
		       ?: save_record(job, &job->wanted);
}

static bool boot_clean(struct job *job)
{
	const char *cause = job->latest ? version_open(job->latest, &job->identity) : NULL;
	int error;

	if (cause)
		return refuse_version(job, job->latest, cause);
	if (!job->latest || !allocate_disk(job, job->wanted.disk))
		return fail(job, "out of memory");
	job->disk->version = job->latest;
	job->disk->layer.header =
		(struct overlay_header){ job->identity.size_bytes, job->identity };
	error = replace_disk(job, create_overlay) ?: read_map(job->disk);
	return !error || refuse_save(job, error);
}

/* Kept writes hold a machine on its version, since they make sense on no other. */
static bool boot_kept(struct job *job)
{
	struct record record = job->record;
	const struct overlay_map *map;
	int error;

	if (!open_overlay(job))
		return false;
	map = job->disk->layer.map;
	if (overlay_map_all(map, 0, map->base_bytes, false))
		return boot_clean(job);
	if (!match_version(job))
		return false;
	record.boot = job->wanted.boot;
	error = save_record(job, &record);
	return !error || refuse_save(job, error);
}

static bool boot(struct job *job)
{
	if (!job->wanted.boot)
		return open_overlay(job) && match_version(job);
	return job->keep && job->record.disk ? boot_kept(job) : boot_clean(job);
}

static int forget_disk(struct job *job)
{
	return save_record(job, &(struct record){ .boot = job->record.boot });
}

static bool reset(struct job *job)
{
	int error = replace_disk(job, forget_disk);

	return !error || refuse_save(job, error);
}

static int export_to(struct job *job, struct backing *image)
{
	int error = overlay_export(&job->disk->file.backing, &job->own->base->file.backing, image,
				   &job->progress);

	backing_close(image);
	return error;
}

static int export_to_draft(struct job *job)
{
	char path[PATH_MAX];
	struct backing image;
	int error;

	draft_path(job->machine->lab->folder, job->draft, path);
	error = backing_create(&image, path, job->identity.size_bytes) ?: export_to(job, &image);
	if (error)
		unlink(path);
	return error;
}

static bool copy(struct job *job)
{
	struct backing given = { .fd = job->image_fd, .align_bytes = OVERLAY_SECTOR_BYTES };
	int error;

	if (!open_overlay(job) || !match_version(job)) {
		backing_close(&given);
		return false;
	}
	error = given.fd < 0 ? export_to_draft(job) : export_to(job, &given);
	if (error == -ECANCELED)
		return fail(
			job,
			"the copy was given up: the machine logged in again, or the command or dejad was stopped");
	return !error || fail(job, "cannot copy its disk: %s", strerror(-error));
}

void job_work(struct loop_job *work)
{
	struct job *job = container_of(work, struct job, work);
	char path[PATH_MAX];

	machine_disk_free(job->old);
	if (job->kind == JOB_RESET)
		reset(job);
	else if (job->kind == JOB_COPY)
		copy(job);
	if (job->kind == JOB_BOOT && boot(job))
		backing_go_direct(&job->disk->file.backing, job->machine->lab->layers.block_bytes);
	else
		close_disk(job);
	job->written_bytes = overlay_space_bytes(AT_FDCWD, path_of(job, job->record.disk, path));
}
