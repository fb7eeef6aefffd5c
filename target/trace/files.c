/*
 * Files are numbered, and each stands alone, so the oldest can be deleted to stay under the cap.
 * A chunk that cannot be written whole is cut off again.
 */
#include "target/trace/files.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "target/store/folder.h"

#define SUFFIX ".trace"

enum {
	FILES_IN_CAP = 4,
	NUMBER_DIGITS = 8,
	END_BYTES = 64,		   /* kept free for the chunk that closes a file */
	MAX_KEPT_BLOCKS = 3 << 19, /* bounds the memory for knowing what a file holds */
};

struct kept_block {
	struct trace_digest digest;
};

static int is_ours(const struct dirent *entry)
{
	size_t digits = strspn(entry->d_name, "0123456789");

	return digits >= NUMBER_DIGITS && !strcmp(entry->d_name + digits, SUFFIX);
}

/*
 * Keeps the newest of the closed files that fit in `room_bytes`, and deletes the rest. Sets
 * `older_bytes`, and returns the highest number in use.
 */
static uint64_t survey(struct trace_file *file, uint64_t room_bytes)
{
	struct dirent **names = NULL;
	int count = scandir(file->folder, &names, is_ours, versionsort);
	uint64_t highest = file->number;
	bool full = false;

	file->older_bytes = 0;
	while (count-- > 0) {
		uint64_t number = strtoull(names[count]->d_name, NULL, 10);
		char path[PATH_MAX];
		struct stat status;

		snprintf(path, sizeof(path), "%s/%s", file->folder, names[count]->d_name);
		free(names[count]);
		highest = MAX(highest, number);
		if ((file->fd >= 0 && number == file->number) || lstat(path, &status))
			continue;
		full |= file->older_bytes + (uint64_t)status.st_size > room_bytes;
		if (!full || unlink(path))
			file->older_bytes += (uint64_t)status.st_size;
	}
	free(names);
	return highest;
}

/* Writes what the encoder holds, or leaves the file as it was. */
static int append(struct trace_file *file, struct encoder *encoder, uint64_t spare_bytes)
{
	const struct buffer *out = &encoder->out;
	uint64_t needed_bytes = file->bytes + out->bytes + spare_bytes;

	if (needed_bytes > file->cap_bytes)
		return -EMSGSIZE;
	if (file->older_bytes > file->cap_bytes - needed_bytes)
		survey(file, file->cap_bytes - needed_bytes);
	for (size_t done = 0; done < out->bytes;) {
		ssize_t written = pwrite(file->fd, out->data + done, out->bytes - done,
					 (off_t)(file->bytes + done));
		int error = written < 0 ? -errno : 0;

		if (error && error != -EINTR)
			return ftruncate(file->fd, (off_t)file->bytes) ? -errno : error;
		done += (size_t)MAX(written, 0);
	}
	file->bytes += out->bytes;
	file->written_bytes += out->bytes;
	return 0;
}

static int create(struct trace_file *file, struct encoder *encoder)
{
	int error = folder_make(file->folder);
	char path[PATH_MAX];

	if (error)
		return error;
	file->number = survey(file, UINT64_MAX) + 1;
	snprintf(path, sizeof(path), "%s/%0*" PRIu64 SUFFIX, file->folder, NUMBER_DIGITS,
		 file->number);
	file->fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	file->bytes = encoder->out.bytes = 0;
	if (file->fd < 0)
		error = -errno;
	else
		error = encode_start(encoder, &file->lun) ? append(file, encoder, END_BYTES)
							  : -ENOMEM;
	if (error && file->fd >= 0) {
		unlink(path);
		close(file->fd);
		file->fd = -1;
	}
	file->number -= error != 0;
	return error;
}

static void close_file(struct trace_file *file, struct encoder *encoder)
{
	map_clear(&file->kept);
	if (file->fd < 0)
		return;
	encoder->out.bytes = 0;
	if (encode_end(encoder))
		append(file, encoder, 0);
	close(file->fd);
	file->fd = -1;
}

static void complain(struct trace_file *file, int error)
{
	log_limited(
		&file->log_limit, "LUN %s: cannot write the trace in %s, so records are lost: %s",
		file->lun.name, file->folder,
		error == -EMSGSIZE ? "a request is too large for trace-size" : strerror(-error));
}

struct trace_file *trace_file_create(const struct trace_lun *lun, const char *folder,
				     uint64_t cap_bytes)
{
	struct trace_file *file = calloc(1, sizeof(*file) + strlen(lun->name) + strlen(folder) + 2);

	if (!file)
		return NULL;
	file->lun = *lun;
	file->lun.name = (char *)(file + 1);
	file->folder = stpcpy((char *)(file + 1), lun->name) + 1;
	memcpy(file->folder, folder, strlen(folder) + 1);
	file->cap_bytes = cap_bytes;
	file->fd = -1;
	file->kept = MAP_OF(struct kept_block, digest);
	return file;
}

void trace_file_begin(struct trace_file *file, struct encoder *encoder)
{
	int error = create(file, encoder);

	if (error)
		complain(file, error);
}

/* Between chunks only, since a chunk counts on the blocks that its file already holds. */
static void start_draft(struct trace_file *file, struct encoder *encoder, uint64_t now_ns)
{
	struct stat status;

	if (file->fd >= 0 &&
	    (file->bytes >= file->cap_bytes / FILES_IN_CAP || file->kept.count >= MAX_KEPT_BLOCKS ||
	     (!fstat(file->fd, &status) && !status.st_nlink)))
		close_file(file, encoder);
	if (file->unmarked_lost)
		draft_add(&file->draft, &file->lun,
			  &(struct entry){ .op = TRACE_LOST,
					   .initiator = "",
					   .finish_ns = now_ns,
					   .length_bytes = file->unmarked_lost },
			  &file->kept);
	file->unmarked_lost = 0;
}

void trace_file_add(struct trace_file *file, struct encoder *encoder, const struct entry *entry)
{
	struct draft *draft = &file->draft;

	if (!draft->rows.bytes)
		start_draft(file, encoder, entry->finish_ns);
	draft_add(draft, &file->lun, entry, &file->kept);
	file->last_ns = entry->finish_ns;
	if (draft_bytes(draft) >= file->cap_bytes / CHUNKS_IN_CAP ||
	    draft->names.count == FORMAT_MAX_NAMES)
		trace_file_flush(file, encoder);
}

void trace_file_flush(struct trace_file *file, struct encoder *encoder)
{
	struct draft *draft = &file->draft;
	int error;

	if (!draft->records && !draft->marked_lost)
		return;
	error = file->fd < 0 ? create(file, encoder) : 0;
	encoder->out.bytes = 0;
	if (!error)
		error = encode_draft(encoder, draft) ? append(file, encoder, END_BYTES) : -ENOMEM;
	if (error) {
		complain(file, error);
		file->lost_records += draft->records;
		file->unmarked_lost += draft->records + draft->marked_lost;
		map_clear(&file->kept);
	} else {
		file->written_records += draft->records;
	}
	draft_clear(draft);
}

void trace_file_end(struct trace_file *file, struct encoder *encoder)
{
	file->unmarked_lost += file->loop_unmarked_lost;
	if (file->unmarked_lost)
		start_draft(file, encoder, file->last_ns);
	trace_file_flush(file, encoder);
	close_file(file, encoder);
	if (file->lost_records + file->loop_lost)
		log_line("LUN %s: its trace lacks %" PRIu64 " records", file->lun.name,
			 file->lost_records + file->loop_lost);
	free(file);
}
