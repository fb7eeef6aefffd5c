/*
 * Placement in the tier, and the ledger. SLAP keeps blocks that are read more than written: one
 * that is being sent anyway is moved in for free, and a write updates only a block that is read
 * often. Every other change invalidates.
 */
#include "nicsim/nicsim.h"

#include <stdlib.h>

#include "cache/observer.h"
#include "nicsim/history.h"
#include "nicsim/tier.h"

struct nic {
	struct cache *cache;
	struct nic_config config;
	uint64_t block_bytes;
	struct tier tier;
	struct list volumes;
};

struct nic_volume {
	struct cache_observer observer;
	struct nic *nic;
	struct cache_volume *cached;
	struct nic_counters counters;
	struct list link;
};

static struct nic_volume *volume_of(struct cache_observer *observer)
{
	return container_of(observer, struct nic_volume, observer);
}

static struct nic_ledger *ledger_of(const struct cache_event *event)
{
	return container_of(event->request, struct nic_request, io)->ledger;
}

static bool by_content(const struct nic_volume *volume)
{
	return volume->nic->config.index == CACHE_INDEX_CONTENT;
}

static uint64_t key_of(const struct nic_volume *volume, const struct cache_event *event,
		       uint32_t content)
{
	return by_content(volume) ? content : event->address;
}

static struct history record(struct nic_volume *volume, const struct cache_event *event, bool write)
{
	struct history history = history_record(event->history, write);

	volume->counters.reads_after_read += history.state == HISTORY_READ_READ;
	volume->counters.reads_after_write += history.state == HISTORY_WRITE_READ;
	volume->counters.writes_after_read += history.state == HISTORY_READ_WRITE;
	volume->counters.writes_after_write += history.state == HISTORY_WRITE_WRITE;
	return history;
}

/* How much of the block the request asks for. */
static uint64_t bytes_asked(const struct nic *nic, const struct cache_event *event)
{
	const struct cache_request *request = event->request;
	uint64_t start_bytes = event->block * nic->block_bytes;

	return MIN(start_bytes + nic->block_bytes, request->offset_bytes + request->length_bytes) -
	       MAX(start_bytes, request->offset_bytes);
}

static void on_read(struct cache_observer *observer, struct cache_event *event)
{
	struct nic_volume *volume = volume_of(observer);
	struct nic *nic = volume->nic;
	struct history history = record(volume, event, false);
	uint64_t key = key_of(volume, event, event->content);
	uint32_t resident = nic->tier.capacity ? tier_use(&nic->tier, key) : 0;
	bool host_hit = event->outcome == CACHE_HIT;

	if (resident && host_hit) {
		volume->counters.nic_read_hits++;
		ledger_of(event)->hit_bytes += bytes_asked(nic, event);
		event->content = resident;
		event->outcome = CACHE_NIC_HIT;
		return;
	}
	++*(host_hit ? &volume->counters.host_read_hits : &volume->counters.host_read_misses);
	if (resident || !nic->tier.capacity)
		return;
	if (nic->config.placement == NIC_PLACEMENT_LRU ||
	    (host_hit && history.reads > history.writes)) {
		tier_add(&nic->tier, key, event->content);
		volume->counters.nic_moves++;
	}
}

/* Under the content index a slot is still right for other addresses, and stays while any has it. */
static bool drop_old(struct nic_volume *volume, const struct cache_event *event)
{
	return event->old_content && (event->orphans || !by_content(volume)) &&
	       tier_drop(&volume->nic->tier, key_of(volume, event, event->old_content));
}

static bool earns_update(const struct nic *nic, struct history history)
{
	return nic->tier.capacity && nic->config.placement == NIC_PLACEMENT_SLAP &&
	       history.reads > history.writes && history.reads > nic->config.mov_threshold;
}

static void on_write(struct cache_observer *observer, const struct cache_event *event)
{
	struct nic_volume *volume = volume_of(observer);
	struct nic *nic = volume->nic;

	++*(event->outcome == CACHE_MISS ? &volume->counters.host_write_misses
					 : &volume->counters.host_write_hits);
	if (event->outcome == CACHE_SILENT && by_content(volume))
		return;

	bool dropped = drop_old(volume, event);
	uint64_t key = key_of(volume, event, event->content);

	if (!earns_update(nic, record(volume, event, true))) {
		volume->counters.nic_invalidations += dropped;
	} else if (!tier_use(&nic->tier, key)) {
		tier_add(&nic->tier, key, event->content);
		volume->counters.nic_updates++;
		ledger_of(event)->update_bytes += nic->block_bytes;
	}
}

static void on_forget(struct cache_observer *observer, const struct cache_event *event,
		      bool changed)
{
	struct nic_volume *volume = volume_of(observer);

	if (drop_old(volume, event) && changed)
		volume->counters.nic_invalidations++;
}

bool nic_configure(struct nic *nic, const struct nic_config *config)
{
	struct tier tier;

	if (!tier_init(&tier, (uint32_t)(config->size_bytes / nic->block_bytes))) {
		tier_destroy(&tier);
		return false;
	}
	tier_destroy(&nic->tier);
	nic->tier = tier;
	nic->config = *config;
	return true;
}

struct nic *nic_create(struct cache *cache, const struct nic_config *config)
{
	struct nic *nic = calloc(1, sizeof(*nic));

	if (!nic)
		return NULL;
	nic->cache = cache;
	nic->block_bytes = cache_gauges(cache).block_bytes;
	list_init(&nic->volumes);
	if (!nic_configure(nic, config)) {
		nic_destroy(nic);
		return NULL;
	}
	return nic;
}

void nic_destroy(struct nic *nic)
{
	if (!nic)
		return;
	list_for_each(node, &nic->volumes) {
		struct nic_volume *volume = container_of(node, struct nic_volume, link);

		cache_set_observer(volume->cached, NULL);
		free(volume);
	}
	tier_destroy(&nic->tier);
	free(nic);
}

struct nic_volume *nic_add_volume(struct nic *nic, const struct cache_volume_config *config)
{
	struct nic_volume *volume = calloc(1, sizeof(*volume));

	if (!volume)
		return NULL;
	volume->cached = cache_add_volume(nic->cache, config);
	if (!volume->cached) {
		free(volume);
		return NULL;
	}
	volume->observer = (struct cache_observer){ on_read, on_write, on_forget };
	volume->nic = nic;
	list_append(&nic->volumes, &volume->link);
	cache_set_observer(volume->cached, &volume->observer);
	return volume;
}

void nic_remove_volume(struct nic_volume *volume)
{
	cache_remove_volume(volume->cached);
	list_remove(&volume->link);
	free(volume);
}

struct cache_volume *nic_cache_volume(const struct nic_volume *volume)
{
	return volume->cached;
}

const struct nic_counters *nic_volume_counters(const struct nic_volume *volume)
{
	return &volume->counters;
}

void nic_submit(struct nic_volume *volume, struct nic_request *request)
{
	cache_submit(volume->cached, &request->io);
}

void nic_account(struct nic_volume *volume, struct nic_ledger *ledger, uint64_t header_bytes,
		 uint64_t data_bytes)
{
	ledger->baseline_bytes = header_bytes + data_bytes;
	/* A hit saves nothing on bytes that were never sent. */
	ledger->pci_bytes =
		ledger->baseline_bytes - MIN(ledger->hit_bytes, data_bytes) + ledger->update_bytes;
	volume->counters.pci_bytes += ledger->pci_bytes;
	volume->counters.pci_baseline_bytes += ledger->baseline_bytes;
}
