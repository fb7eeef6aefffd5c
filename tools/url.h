/*
 * The address of a LUN, spelled as QEMU and libiscsi spell it:
 *
 *   iscsi://[USER%SECRET@]HOST[:PORT]/IQN/LUN[?target_user=USER&target_password=SECRET]
 *
 * Credentials that it leaves out come from LIBISCSI_CHAP_USERNAME, LIBISCSI_CHAP_PASSWORD,
 * LIBISCSI_CHAP_TARGET_USERNAME and LIBISCSI_CHAP_TARGET_PASSWORD.
 */
#pragma once

#include <stdint.h>

enum { URL_FIELD_BYTES = 256, URL_MAX_LUN = 16383 };

/* Both are empty, or neither is. */
struct url_credentials {
	char user[URL_FIELD_BYTES];
	char secret[URL_FIELD_BYTES];
};

struct url {
	char host[URL_FIELD_BYTES]; /* an IPv6 address has no brackets here */
	uint16_t port;
	char portal[URL_FIELD_BYTES + 8]; /* HOST:PORT, as libiscsi takes it */
	char iqn[URL_FIELD_BYTES];
	uint16_t lun;
	struct url_credentials chap;
	struct url_credentials mutual;	 /* what the target must prove */
	char shown[3 * URL_FIELD_BYTES]; /* without credentials: the only form to print */
};

/*
 * Returns NULL, or what is wrong, in words that quote nothing from `text`. Secrets in `text` are
 * overwritten, so that `ps` does not go on showing them.
 */
const char *url_parse(struct url *url, char *text);
