/* How a lab's machines are named and addressed, in a config, a list or a URL. */
#pragma once

#include <netinet/in.h>
#include <stdbool.h>

#define LAB_TARGET_PREFIX "iqn.2026-01.local.deja.lab:"
#define LAB_INITIATOR_PREFIX "iqn.2026-01.local.deja.machine:"

enum {
	MAC_TEXT_BYTES = sizeof("00:00:00:00:00:00"),
	LAB_MAX_NAME_BYTES = 63,
	LAB_LABEL_BYTES = 2 * LAB_MAX_NAME_BYTES + 1,
};

/* These return NULL, or what would be right. */

/* Groups of two, four or six digits between `:`, `-`, `.` or blanks, or twelve in a row. */
const char *mac_parse(const char *text, char mac[MAC_TEXT_BYTES]);
/* One IP address, with no port. */
const char *host_parse(const char *text, char host[INET6_ADDRSTRLEN]);
/* Of a machine or an image. */
const char *lab_name_problem(const char *name);

/* What stands for a name in file, host and iSCSI names: a-z, 0-9 and `-`. Returns `label`. */
const char *lab_label(const char *name, char label[LAB_LABEL_BYTES]);
