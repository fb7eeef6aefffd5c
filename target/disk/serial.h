/* The file that keeps a LUN's generated serial number; see docs/configuration.md. */
#pragma once

#include <limits.h>

#include "conf/conf.h"

enum { SERIAL_FILE_BYTES = 2 * PATH_MAX };

void serial_encode(char text[SERIAL_FILE_BYTES], const char *serial, const char *backing_path);
/* 0, -EBADMSG, or -EPROTONOSUPPORT for a later version. */
int serial_decode(char serial[CONF_MAX_SERIAL_BYTES + 1], const void *bytes, size_t size_bytes);
