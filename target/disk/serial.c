#include "target/disk/serial.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "conf/text.h"
#include "conf/value.h"

#define MAGIC "deja-serial "

enum { VERSION = 1 };

void serial_encode(char text[SERIAL_FILE_BYTES], const char *serial, const char *backing_path)
{
	snprintf(text, SERIAL_FILE_BYTES, MAGIC "%d\n%s\n%s\n", VERSION, serial, backing_path);
}

static int parse(char serial[CONF_MAX_SERIAL_BYTES + 1], char *text)
{
	const char *heading = strsep(&text, "\n"), *line = strsep(&text, "\n");
	uint64_t version;

	if (strncmp(heading, MAGIC, strlen(MAGIC)) != 0 ||
	    !conf_parse_number(heading + strlen(MAGIC), &version))
		return -EBADMSG;
	if (version > VERSION)
		return -EPROTONOSUPPORT;
	/* With no line end after it, the serial may have been cut short. */
	if (!version || !text || !conf_serial_is_valid(line))
		return -EBADMSG;
	snprintf(serial, CONF_MAX_SERIAL_BYTES + 1, "%s", line);
	return 0;
}

int serial_decode(char serial[CONF_MAX_SERIAL_BYTES + 1], const void *bytes, size_t size_bytes)
{
	struct text_error text_error;
	char *text = text_decode(bytes, size_bytes, &text_error);
	int error = text ? parse(serial, text) : -EBADMSG;

	free(text);
	return error;
}
