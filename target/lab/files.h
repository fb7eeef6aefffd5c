/*
 * The lab's folder. Each change takes effect when one small file is replaced, after all that it
 * names is durable; what a crash leaves besides is named by nothing, and is swept away.
 *
 * Calls that return an int block, and return 0 or a negative errno.
 */
#pragma once

#include <limits.h>

#include "target/lab/format.h"

/* The most that the calls below add to the folder's path. */
enum { LAB_PATH_ROOM_BYTES = 256 };

/* These return `path`. */
const char *catalog_path(const char *folder, char path[PATH_MAX]);
const char *record_path(const char *folder, const char *machine, char path[PATH_MAX]);
const char *overlay_path(const char *folder, const char *machine, uint64_t disk,
			 char path[PATH_MAX]);
const char *version_path(const char *folder, const char *image, unsigned number,
			 char path[PATH_MAX]);
/* Where a promoted disk is written, before it has a version's number. */
const char *draft_path(const char *folder, unsigned serial, char path[PATH_MAX]);

int files_save(const char *path, const json_t *json);
/* Sets NULL if the lab is new. False once it has logged why not. */
bool files_load_catalog(const char *folder, json_t **catalog);
/* {LABEL: a sound record}. NULL once it has logged why not. */
json_t *files_load_records(const char *folder);
/* The folders for machines and images, which are made only once there is a catalog. */
int files_make_folders(const char *folder);
void files_sweep(const char *folder, const json_t *catalog, const json_t *records);
