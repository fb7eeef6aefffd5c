/* Blocking work on folders and small files. An int is 0 or a negative errno. */
#pragma once

#include <limits.h>
#include <stddef.h>

/* The folder that holds `path`. Returns `parent`. */
const char *folder_of(const char *path, char parent[PATH_MAX]);
/* Whether files could be made in it, once folder_make() had run. Changes nothing. */
int folder_check(const char *path);
/* Creates it and its parents, durably and for their owner alone. */
int folder_make(const char *path);
/* Makes the name `path` durable. */
int folder_sync_entry(const char *path);
/* After a crash at any moment, the file holds all of the old bytes or all of these. */
int folder_replace_file(const char *path, const void *data, size_t size_bytes);
/* -EFBIG if it holds more than `*size_bytes`; else sets that to what it holds. */
int folder_read_file(const char *path, void *data, size_t *size_bytes);
