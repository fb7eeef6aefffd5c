#include "target/admin/figures.h"

#include "target/daemon.h"
#include "target/disk/disk.h"

size_t figures_visit(const struct daemon *daemon, size_t first, figures_visitor *visit,
		     void *context)
{
	size_t index = 0, end = first + FIGURES_PAGE_ROWS;

	list_for_each(link, &daemon->disks) {
		const struct disk *disk = container_of(link, struct disk, link);

		if (index == end)
			return end;
		if (index++ >= first)
			visit(context,
			      &(struct figures_row){ .name = disk->conf->section.name,
						     .counters = stats_of_volume(disk->volume),
						     .trace = disk->trace });
	}
	first = MAX(first, index) - index;
	return lab_visit(daemon->lab, first, end - index, visit, context) ? end : 0;
}

static void add_row(void *rows, const struct figures_row *row)
{
	const struct cache_counters *cache = &row->counters.cache;
	const struct nic_counters *nic = &row->counters.nic;

#define FIELD(group, name) #name, (json_int_t)(group)->name
	json_array_append_new(rows,
			      json_pack("{ss ss? sI sI sI sI sI sI sI sI sI}", "name", row->name,
					"state", row->state, FIELD(cache, read_requests),
					FIELD(cache, write_requests), FIELD(cache, read_blocks),
					FIELD(cache, read_hits), FIELD(cache, write_blocks),
					FIELD(cache, silent_writes), FIELD(cache, backend_errors),
					FIELD(nic, pci_bytes), FIELD(nic, pci_baseline_bytes)));
}

json_t *figures_json(const struct daemon *daemon, size_t first)
{
	struct cache_gauges gauges = cache_gauges(daemon->cache);
	json_t *rows = json_array();
	size_t next = figures_visit(daemon, first, add_row, rows);

	return json_pack("{ss sf so so sI}", "dejad", DEJA_VERSION, "time_s",
			 (double)loop_now_ns(daemon->loop) / 1e9, "cache",
			 stats_gauges_json(&gauges), "luns", rows, "next", (json_int_t)next);
}
