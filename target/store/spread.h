/* Files with no name that lie far apart on one file system, as far as it can be led to that. */
#pragma once

#include <stdint.h>

enum { SPREAD_FILES = 8 };

/*
 * Blocks. Makes them beside `path`, with their space taken. 0, or a negative errno. Either way the
 * caller closes those of `fds` that are not negative.
 */
int spread_create(int fds[SPREAD_FILES], const char *path, uint64_t file_bytes);
