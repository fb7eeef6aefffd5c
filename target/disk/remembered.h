/*
 * The remembered map of one disk or base, from start-up to a clean close. Nothing here fails: a map
 * that cannot be had or kept costs only speed, and the log says why. It starts zeroed.
 */
#pragma once

#include "conf/conf.h"
#include "target/store/file.h"
#include "target/store/map_file.h"

struct remembered {
	struct cache_volume *volume; /* NULL unless the map is attached */
	bool shares_file;	     /* the owner also writes to `disk`, outside the volume */

	struct cache_map map;
	struct file_store file;
	struct map_header header;
	const struct backing *disk;
	char *path, *disk_path;
	bool examined, open, lasting, changed_by_other;
	struct cache_request save;
	struct log_limit log_limit;
};

/*
 * Blocks. Opens the map and marks it as in use, or with `remember = off` removes it. `disk` is
 * locked and settled, and stays in place. It does nothing the second time.
 */
void remembered_open(struct remembered *remembered, const struct conf *conf,
		     const char *state_folder, const char *disk_path, const struct backing *disk);
/* For the loop, before the volume's first request. It does nothing the second time. */
void remembered_attach(struct remembered *remembered, struct loop *loop,
		       struct cache_volume *volume);
/* For the loop, after the volume's last flush. It is done when the volume is idle. */
void remembered_save(struct remembered *remembered);
/* Blocks. Once the cache has let go, and before `disk` is closed. It may be called again. */
void remembered_close(struct remembered *remembered);
