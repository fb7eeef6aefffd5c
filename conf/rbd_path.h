/* `rbd:POOL/IMAGE[@SNAP][:id=USER][:conf=FILE][:keyring=FILE]`, as QEMU spells it too. */
#pragma once

#include <limits.h>
#include <stdbool.h>

#define RBD_PATH_PREFIX "rbd:"

/* The parts point into `text`. Those that were left out are NULL. */
struct rbd_path {
	const char *pool, *image, *snapshot;
	const char *user, *config, *keyring;
	char text[PATH_MAX];
};

bool rbd_path_recognise(const char *path);
/* NULL, or what is wrong with a path that was recognised. */
const char *rbd_path_parse(const char *path, struct rbd_path *parts);
