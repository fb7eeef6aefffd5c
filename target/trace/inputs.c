#include "target/trace/inputs.h"

#include <errno.h>
#include <fcntl.h>
#include <fts.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "target/trace/dialect.h"

#define STANDARD_INPUT "standard input"

struct seen {
	struct trace_digest key;
};

struct search {
	struct catalog *catalog;
	struct buffer *inputs;
	struct map files; /* by device and inode */
	struct map names;
};

static int fail(struct search *search, const char *path, int error)
{
	struct source source = { .catalog = search->catalog, .path = path };

	return source_report(&source, -error, 0, "%s", strerror(error));
}

static int add_file(struct search *search, const char *path, const struct stat *status,
		    bool in_folder)
{
	struct trace_digest identity = { status->st_dev, status->st_ino };
	struct trace_digest name = trace_digest_of(basename(path), strlen(basename(path)));
	struct input *input, **slot;
	bool new_file, new_name;

	if (!map_put(&search->files, &identity, &new_file) ||
	    !map_put(&search->names, &name, &new_name))
		return fail(search, path, ENOMEM);
	if (!new_file)
		return 0;
	input = calloc(1, sizeof(*input) + strlen(path) + 1);
	slot = input ? buffer_extend(search->inputs, sizeof(void *)) : NULL;
	if (!slot) {
		free(input);
		return fail(search, path, ENOMEM);
	}
	*slot = input;
	input->source.catalog = search->catalog;
	input->source.path = memcpy(input + 1, path, strlen(path) + 1);
	input->source.name = new_name ? basename(input->source.path) : input->source.path;
	input->source.in_folder = in_folder;
	input->regular = S_ISREG(status->st_mode);
	input->size_bytes = (uint64_t)status->st_size;
	input->position = search->inputs->bytes / sizeof(void *);
	return 0;
}

static int compare_names(const FTSENT **a, const FTSENT **b)
{
	return strverscmp((*a)->fts_name, (*b)->fts_name);
}

static int add_path(struct search *search, char *path)
{
	FTS *walk = fts_open((char *[]){ path, NULL }, FTS_LOGICAL | FTS_NOCHDIR, compare_names);
	int error = walk ? 0 : fail(search, path, errno);

	for (FTSENT *entry; !error && (entry = fts_read(walk));) {
		bool found = entry->fts_level > 0;

		if (found && entry->fts_name[0] == '.')
			fts_set(walk, entry, FTS_SKIP);
		else if (entry->fts_info == FTS_F || (entry->fts_info == FTS_DEFAULT && !found))
			error = add_file(search, entry->fts_path, entry->fts_statp, found);
		else if (entry->fts_info == FTS_SLNONE && !found)
			error = fail(search, path, ENOENT);
		else if (entry->fts_errno && (entry->fts_errno != ENOENT || !found))
			error = fail(search, entry->fts_path, entry->fts_errno);
	}
	if (walk)
		fts_close(walk);
	return error;
}

int inputs_find(struct catalog *catalog, char *const *paths, size_t count, struct buffer *inputs)
{
	struct search search = { catalog, inputs, MAP_OF(struct seen, key),
				 MAP_OF(struct seen, key) };
	int error = 0;

	for (size_t i = 0; i < count && !error; i++) {
		if (!strcmp(paths[i], "-"))
			error = add_file(&search, STANDARD_INPUT, &(struct stat){ 0 }, false);
		else
			error = add_path(&search, paths[i]);
	}
	map_clear(&search.files);
	map_clear(&search.names);
	return error;
}

void inputs_free(struct buffer *inputs)
{
	struct input **items = (struct input **)inputs->data;

	for (size_t i = 0; i < inputs->bytes / sizeof(void *); i++) {
		input_close(items[i]);
		free(items[i]);
	}
	buffer_clear(inputs);
}

static int open_format(struct source *source)
{
	enum trace_format format = source->catalog->options.format;
	int error = -ENOEXEC;

	source->format = format;
	if (!format || format == TRACE_FORMAT_DEJA)
		error = decoder_open(source);
	if (error != -ENOEXEC || format == TRACE_FORMAT_DEJA)
		return error;
	if (format == TRACE_FORMAT_KEYS_BE32 || (!format && words_detect(source->stream)))
		return words_open(source);
	return lines_open(source);
}

static int refuse_unknown(const struct source *source)
{
	const struct stream *stream = source->stream;
	size_t held = (size_t)(stream->end - stream->at);

	if (stream->error && !source->in_folder)
		return source_end(source, 0);
	if (source->in_folder) {
		source->catalog->probing = false;
		return held || stream->error
			       ? source_report(source, 0, 0, "%s; left out",
					       stream->error ? stream->error : "is not a trace")
			       : 0;
	}
	if (!held)
		return source_report(source, -EINVAL, 0, "is empty");
	if (source->format)
		return source_report(source, -EINVAL, 0, "is not a trace that dejad recorded");
	if (held > LINE_MAX_BYTES && !memchr(stream->at, '\n', LINE_MAX_BYTES))
		return source_report(source, -EINVAL, 1,
				     "is longer than the limit of %d KiB, so this is not a trace",
				     LINE_MAX_BYTES >> 10);
	return source_report(
		source, -EINVAL, 1,
		"is not a trace of a known format (with --format, the first bad line is explained)");
}

int input_open(struct input *input)
{
	struct source *source = &input->source;
	bool standard = !input->regular && !strcmp(source->path, STANDARD_INPUT);
	int fd = standard ? dup(STDIN_FILENO) : open(source->path, O_RDONLY | O_CLOEXEC), error;

	if (fd < 0 && errno == ENOENT && source->in_folder)
		return source_report(source, 0, 0, "was rotated away before it could be read");
	if (fd < 0)
		return source_report(source, -errno, 0, "%s", strerror(errno));
	source->stream = stream_open(fd, &source->catalog->totals.read_bytes);
	if (!source->stream || !stream_unpack(&source->stream))
		return source_no_memory(source);
	error = open_format(source);
	if (error == -ENOEXEC) {
		error = refuse_unknown(source);
		source->format = TRACE_FORMAT_DETECT;
		return error;
	}
	return error ? error : source->next(source);
}

void input_close(struct input *input)
{
	struct source *source = &input->source;

	if (source->close)
		source->close(source->state);
	stream_close(source->stream);
	source->close = NULL;
	source->stream = NULL;
}
