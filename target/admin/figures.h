/*
 * The LUNs' figures, a page at a time, so that thousands of them never hold the loop. A page is
 * named by its first row, so a LUN that is removed between two pages hides another for that once.
 */
#pragma once

#include "target/admin/stats.h"

struct daemon;

enum { FIGURES_PAGE_ROWS = 64 };

/* A LUN of the config, or a machine of the lab. It lasts as long as the call that it is given to.
 */
struct figures_row {
	const char *name;
	struct stats_counters counters;
	const struct scsi_watcher *trace; /* NULL unless it is recorded */
	const char *state;		  /* NULL unless it is a machine */
};

typedef void figures_visitor(void *context, const struct figures_row *row);

/* Returns the first row of the next page, or 0 if this one is the last. */
size_t figures_visit(const struct daemon *daemon, size_t first, figures_visitor *visit,
		     void *context);
/* What the status page and `deja top` show. NULL when out of memory. */
json_t *figures_json(const struct daemon *daemon, size_t first);
