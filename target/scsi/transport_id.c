#include "target/scsi/transport_id.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "target/scsi/field.h"

#define SEPARATOR ",i,0x"

enum {
	ISCSI_PORT_FORMAT = 0x45,
	ISID_DIGITS = 12,
	SUFFIX_BYTES = sizeof(SEPARATOR) - 1 + ISID_DIGITS,
};

struct transport_id {
	uint8_t format, reserved, length[2];
	char text[];
};

size_t transport_id_format(uint8_t out[MAX_TRANSPORT_ID_BYTES], const struct port *port)
{
	struct transport_id *id = memset(out, 0, MAX_TRANSPORT_ID_BYTES);
	int text_bytes = snprintf(id->text, MAX_TRANSPORT_ID_BYTES - sizeof(*id),
				  "%s" SEPARATOR "%012" PRIx64, port->name, field_get(port->isid));
	size_t padded_bytes = roundup((size_t)text_bytes + 1, sizeof(uint32_t));

	id->format = ISCSI_PORT_FORMAT;
	field_set(id->length, padded_bytes);
	return sizeof(*id) + padded_bytes;
}

bool transport_id_parse(const uint8_t *data, size_t size_bytes, struct port *port)
{
	const struct transport_id *id = (const struct transport_id *)data;

	if (size_bytes < sizeof(*id) || id->format != ISCSI_PORT_FORMAT ||
	    field_get(id->length) > size_bytes - sizeof(*id))
		return false;

	size_t text_bytes = strnlen(id->text, field_get(id->length));

	if (text_bytes <= SUFFIX_BYTES || text_bytes - SUFFIX_BYTES >= sizeof(port->name))
		return false;

	size_t name_bytes = text_bytes - SUFFIX_BYTES;
	char digits[ISID_DIGITS + 1] = "";

	memcpy(digits, id->text + text_bytes - ISID_DIGITS, ISID_DIGITS);
	if (strncasecmp(id->text + name_bytes, SEPARATOR, strlen(SEPARATOR)) != 0 ||
	    strspn(digits, "0123456789abcdefABCDEF") != ISID_DIGITS)
		return false;

	*port = (struct port){ 0 };
	field_set(port->isid, strtoull(digits, NULL, 16));
	for (size_t i = 0; i < name_bytes; i++)
		port->name[i] = (char)tolower((unsigned char)id->text[i]);
	return true;
}
