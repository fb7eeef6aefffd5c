#include "target/trace/source.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "conf/text.h"

enum { MESSAGE_BYTES = PATH_MAX + 512 };

struct named_device {
	struct trace_digest name;
	struct trace_device *device;
};

int source_report(const struct source *source, int error, uint64_t line, const char *format, ...)
{
	const struct trace_options *options = &source->catalog->options;
	char place[24] = "", cause[400], message[MESSAGE_BYTES], escaped[MESSAGE_BYTES];
	va_list arguments;

	if (!options->report || (!error && source->catalog->probing))
		return error;
	va_start(arguments, format);
	vsnprintf(cause, sizeof(cause), format, arguments);
	va_end(arguments);
	if (line)
		snprintf(place, sizeof(place), ":%" PRIu64, line);
	snprintf(message, sizeof(message), "%.*s%s: %s", PATH_MAX, source->path, place, cause);
	text_escape(escaped, sizeof(escaped), message);
	options->report(options->context, escaped);
	return error;
}

int source_no_memory(const struct source *source)
{
	return source_report(source, -ENOMEM, 0, "%s", strerror(ENOMEM));
}

int source_end(const struct source *source, uint64_t line)
{
	const char *error = source->stream->error;

	return error ? source_report(source, -EIO, line, "%s", error) : 0;
}

static struct trace_device *add_device(struct catalog *catalog, const char *name)
{
	uint32_t count = catalog->totals.devices;
	struct trace_device *device;

	if (!(count & (count - 1))) {
		void *devices = reallocarray(catalog->devices, 2 * count + 1, sizeof(void *));

		if (!devices)
			return NULL;
		catalog->devices = devices;
	}
	device = calloc(1, sizeof(*device) + strlen(name) + 1);
	if (!device)
		return NULL;
	device->name = memcpy(device + 1, name, strlen(name) + 1);
	device->index = catalog->totals.devices++;
	device->has_time = true;
	catalog->devices[count] = device;
	return device;
}

struct trace_device *source_device(struct source *source, const char *name)
{
	struct catalog *catalog = source->catalog;
	struct trace_digest key = trace_digest_of(name, strlen(name));
	struct named_device *entry;

	if (!catalog->devices_by_name.key_bytes)
		catalog->devices_by_name = MAP_OF(struct named_device, name);
	entry = map_put(&catalog->devices_by_name, &key, NULL);
	if (entry && entry->device)
		return entry->device;
	if (catalog->totals.devices == TRACE_MAX_DEVICES) {
		source_report(source, -E2BIG, 0, "has more than %d devices", TRACE_MAX_DEVICES);
		return NULL;
	}
	if (entry)
		entry->device = add_device(catalog, name);
	if (entry && entry->device)
		return entry->device;
	source_no_memory(source);
	return NULL;
}

void catalog_clear(struct catalog *catalog)
{
	for (uint32_t i = 0; i < catalog->totals.devices; i++)
		free(catalog->devices[i]);
	free(catalog->devices);
	map_clear(&catalog->devices_by_name);
}

FILE *trace_temporary_file(void)
{
	/* /tmp is often memory. */
	const char *folder = getenv("TMPDIR");
	char path[PATH_MAX];
	FILE *file;
	int fd;

	snprintf(path, sizeof(path), "%s/deja-XXXXXX", folder && *folder ? folder : "/var/tmp");
	fd = mkostemp(path, O_CLOEXEC);
	if (fd < 0)
		return NULL;
	unlink(path);
	file = fdopen(fd, "w+");
	if (!file)
		close(fd);
	return file;
}
