#include "target/admin/index.h"

#include <stdlib.h>
#include <string.h>

#include "target/daemon.h"
#include "target/disk/disk.h"

/* While initiators are at work, indexing pauses so many times as long as it has run. */
enum { CALL_MS = 200, PAUSE_FACTOR = 9, MAX_PAUSE_MS = 2000, NS_PER_MS = 1000000 };

struct indexing {
	struct daemon *daemon;
	struct control_call *call;
	char name[CONF_MAX_NAME_BYTES + 1];
	uint64_t offset_bytes, mapped_end_bytes, indexed_bytes;
	uint64_t deadline_ns, begun_ns, requests;
	struct cache_request request;
	const struct cache_counters *counters;
	uint64_t blocks_before;
	struct loop_timer timer;
};

static struct disk *find_disk(const struct daemon *daemon, const char *name)
{
	list_for_each(link, &daemon->disks) {
		struct disk *disk = container_of(link, struct disk, link);

		if (!strcasecmp(disk->conf->section.name, name))
			return disk;
	}
	return NULL;
}

static uint64_t base_bytes(const struct disk *disk)
{
	const struct base *base = disk->layer.base;

	return base && base->remembered.volume ? base->identity.size_bytes : 0;
}

static uint64_t total_bytes(const struct disk *disk)
{
	return base_bytes(disk) + cache_volume_bytes(nic_cache_volume(disk->volume));
}

static uint64_t initiator_requests(const struct daemon *daemon)
{
	uint64_t count = 0;

	list_for_each(link, &daemon->disks) {
		const struct cache_counters *counters = cache_volume_counters(
			nic_cache_volume(container_of(link, struct disk, link)->volume));

		count += counters->read_requests + counters->write_requests;
	}
	return count;
}

static void refuse(struct control_call *call, const char *name, const char *cause)
{
	char text[LOG_LINE_BYTES];

	snprintf(text, sizeof(text), "cannot index LUN %s: %s", name, cause);
	control_fail(call, text);
}

static void end(struct indexing *indexing, const char *cause)
{
	if (cause)
		refuse(indexing->call, indexing->name, cause);
	else
		control_reply(indexing->call,
			      json_pack("{sI sI}", "offset_bytes",
					(json_int_t)indexing->offset_bytes, "indexed_bytes",
					(json_int_t)indexing->indexed_bytes));
	free(indexing);
}

static void request_done(struct cache_request *request)
{
	struct indexing *indexing = container_of(request, struct indexing, request);
	struct daemon *daemon = indexing->daemon;
	uint64_t spent_ms = (loop_now_ns(daemon->loop) - indexing->begun_ns) / NS_PER_MS + 1;
	uint64_t requests = initiator_requests(daemon);
	bool contended = requests != indexing->requests;

	if (request->error) {
		end(indexing, strerror(-request->error));
		return;
	}
	if (request->op == CACHE_EXTENT && request->mapped)
		indexing->mapped_end_bytes = indexing->offset_bytes + request->length_bytes;
	else
		indexing->offset_bytes += request->length_bytes;
	indexing->indexed_bytes += (indexing->counters->indexed_blocks - indexing->blocks_before) *
				   daemon->conf->cache.config.block_bytes;
	indexing->requests = requests;
	loop_timer_start(daemon->loop, &indexing->timer,
			 contended ? MIN(spent_ms * PAUSE_FACTOR, MAX_PAUSE_MS) : 0);
}

static void submit(struct indexing *indexing, struct cache_volume *volume, uint64_t at_bytes)
{
	bool mapped = indexing->offset_bytes < indexing->mapped_end_bytes;
	uint64_t left_bytes = cache_volume_bytes(volume) - at_bytes;

	indexing->request = (struct cache_request){
		.op = mapped ? CACHE_LEARN : CACHE_EXTENT,
		.offset_bytes = at_bytes,
		.length_bytes = mapped ? MIN(indexing->mapped_end_bytes - indexing->offset_bytes,
					     left_bytes)
				       : left_bytes,
		.done = request_done,
	};
	indexing->counters = cache_volume_counters(volume);
	indexing->blocks_before = indexing->counters->indexed_blocks;
	indexing->begun_ns = loop_now_ns(indexing->daemon->loop);
	cache_submit(volume, &indexing->request);
}

/* The disk is looked up each time, since a reload may have taken it away. */
static void step(struct loop_timer *timer)
{
	struct indexing *indexing = container_of(timer, struct indexing, timer);
	struct daemon *daemon = indexing->daemon;
	struct disk *disk = daemon->stopping ? NULL : find_disk(daemon, indexing->name);

	if (!disk) {
		end(indexing, daemon->stopping ? "dejad is stopping" : "it is no longer served");
		return;
	}

	bool in_base = indexing->offset_bytes < base_bytes(disk);
	struct cache_volume *volume =
		in_base ? disk->layer.base->remembered.volume : disk->remembered.volume;

	if (!volume)
		end(indexing, "it has no map; dejad's log says why");
	else if (indexing->offset_bytes >= total_bytes(disk) ||
		 loop_now_ns(daemon->loop) >= indexing->deadline_ns)
		end(indexing, NULL);
	else
		submit(indexing, volume, indexing->offset_bytes - (in_base ? 0 : base_bytes(disk)));
}

static void begin(struct daemon *daemon, struct control_call *call, const char *name,
		  json_int_t offset_bytes)
{
	if (offset_bytes < 0 || offset_bytes % 512 || !find_disk(daemon, name)) {
		refuse(call, name, "there is no such LUN, or no such offset in it");
		return;
	}

	struct indexing *indexing = malloc(sizeof(*indexing));

	if (!indexing) {
		control_reply(call, NULL);
		return;
	}
	*indexing = (struct indexing){
		.daemon = daemon,
		.call = call,
		.offset_bytes = (uint64_t)offset_bytes,
		.deadline_ns = loop_now_ns(daemon->loop) + (uint64_t)CALL_MS * NS_PER_MS,
		.requests = initiator_requests(daemon),
		.timer.fire = step,
	};
	snprintf(indexing->name, sizeof(indexing->name), "%s", name);
	list_init(&indexing->timer.link);
	step(&indexing->timer);
}

static int describe(json_t *luns, const struct disk *disk)
{
	return json_array_append_new(luns, json_pack("{ss sI}", "name", disk->conf->section.name,
						     "size_bytes", (json_int_t)total_bytes(disk)));
}

static void list_luns(const struct daemon *daemon, struct control_call *call, const json_t *names)
{
	json_t *luns = json_array();
	int failed = 0;

	for (size_t i = 0; i < json_array_size(names); i++) {
		const char *name = json_string_value(json_array_get(names, i)) ?: "";
		const struct disk *disk = find_disk(daemon, name);

		if (!disk) {
			json_decref(luns);
			refuse(call, name, "there is none of that name; `deja status` lists them");
			return;
		}
		failed |= describe(luns, disk);
	}
	if (!json_array_size(names))
		list_for_each(link, &daemon->disks)
			failed |= describe(luns, container_of(link, struct disk, link));
	control_reply(call, failed ? NULL : json_pack("{sO}", "luns", luns));
	json_decref(luns);
}

void index_run(void *context, struct control_call *call, const json_t *request)
{
	struct daemon *daemon = context;
	const char *name = json_string_value(json_object_get(request, "lun"));

	if (!daemon->conf->cache.remember)
		control_fail(
			call,
			"there are no maps to fill; restart dejad with `remember = on` in [cache] (--set cache.remember=on)");
	else if (name)
		begin(daemon, call, name,
		      json_integer_value(json_object_get(request, "offset_bytes")));
	else
		list_luns(daemon, call, json_object_get(request, "luns"));
}
