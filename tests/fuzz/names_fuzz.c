/* The names of disks that users type: iscsi:// URLs and rbd: paths. */
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "conf/rbd_path.h"
#include "tools/url.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size_bytes);

static void try_rbd_path(const char *text)
{
	struct rbd_path parts;

	if (!rbd_path_recognise(text) || rbd_path_parse(text, &parts))
		return;
	assert(*parts.pool && *parts.image && (!parts.snapshot || *parts.snapshot));
	assert(!strpbrk(parts.pool, "/:") && !strpbrk(parts.image, "/:@"));
}

static void try_url(char *text)
{
	struct url url;

	if (url_parse(&url, text))
		return;
	assert(*url.host && *url.iqn && url.port && url.lun <= URL_MAX_LUN);
	assert(!*url.chap.user == !*url.chap.secret && !*url.mutual.user == !*url.mutual.secret);
	assert(!strstr(url.shown, "?target_password="));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size_bytes)
{
	char *text = strndup((const char *)data, size_bytes);

	try_rbd_path(text);
	try_url(text);
	free(text);
	return 0;
}
