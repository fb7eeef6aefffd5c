#include "target/store/foreign.h"

#include <stdalign.h>
#include <string.h>
#include <unistd.h>

#include "cache/list.h"

#define SIGNATURE(format, text)                \
	{                                      \
		format, text, sizeof(text) - 1 \
	}

static const struct {
	const char *format, *start;
	size_t start_bytes;
} signatures[] = {
	SIGNATURE("qcow", "QFI\xfb\0\0\0\1"),
	SIGNATURE("qcow2", "QFI\xfb"),
	SIGNATURE("vmdk", "KDMV"),
	SIGNATURE("vmdk", "COWD"),
	SIGNATURE("vmdk", "# Disk DescriptorFile"),
	SIGNATURE("vhdx", "vhdxfile"),
	SIGNATURE("vpc", "conectix"),
};

const char *foreign_format_of(const void *start)
{
	for (size_t i = 0; i < ARRAY_SIZE(signatures); i++)
		if (!memcmp(start, signatures[i].start, signatures[i].start_bytes))
			return signatures[i].format;
	return NULL;
}

const char *foreign_format(const struct backing *backing)
{
	alignas(4096) char start[4096] = { 0 };

	if (backing->ceph)
		return backing_read(backing, start, 0, MIN(sizeof(start), backing->size_bytes))
			       ? NULL
			       : foreign_format_of(start);
	return pread(backing->fd, start, sizeof(start), 0) > 0 ? foreign_format_of(start) : NULL;
}
