#include "tools/report/techniques.h"

/* What is tried where the settings have a technique off. */
enum { TRIED_NIC_BYTES = 32 << 20, TRIED_GROUP_BYTES = 256 << 10 };

void index_by_address(struct sim_run *run)
{
	run->cache.index = run->nic.index = CACHE_INDEX_ADDRESS;
	run->cache.delta = false;
}

static void set_content(struct sim_run *run, bool on)
{
	if (!on)
		index_by_address(run);
}

static void set_deltas(struct sim_run *run, bool on)
{
	run->cache.delta = on;
}

static void set_arc(struct sim_run *run, bool on)
{
	run->cache.policy = on ? CACHE_POLICY_ARC : CACHE_POLICY_LRU;
}

static void set_s3fifo(struct sim_run *run, bool on)
{
	run->cache.policy = on ? CACHE_POLICY_S3FIFO : CACHE_POLICY_LRU;
}

static void set_groups(struct sim_run *run, bool on)
{
	run->cache.group_bytes = on ? run->cache.group_bytes ?: TRIED_GROUP_BYTES : 0;
}

static void set_slap(struct sim_run *run, bool on)
{
	run->nic.size_bytes = run->nic.size_bytes ?: TRIED_NIC_BYTES;
	run->nic.placement = on ? NIC_PLACEMENT_SLAP : NIC_PLACEMENT_LRU;
}

static void set_nic(struct sim_run *run, bool on)
{
	set_slap(run, true);
	if (!on)
		run->nic.size_bytes = 0;
}

static void set_write_back(struct sim_run *run, bool on)
{
	run->write = on ? SIM_WRITE_BACK : SIM_WRITE_THROUGH;
}

const struct technique techniques[] = {
	{ "content", "Content indexing", "indexing by address", DETAIL_DIGESTS, set_content },
	{ "deltas", "Deltas", "exact sharing", DETAIL_DATA, set_deltas },
	{ "arc", "ARC", "LRU", DETAIL_ADDRESSES, set_arc },
	{ "s3fifo", "S3-FIFO", "LRU", DETAIL_ADDRESSES, set_s3fifo },
	{ "groups", "Groups", "single blocks", DETAIL_ADDRESSES, set_groups },
	{ "nic", "NIC tier", "no NIC tier", DETAIL_ADDRESSES, set_nic },
	{ "slap", "SLAP placement", "LRU in the NIC tier", DETAIL_ADDRESSES, set_slap },
	{ "write_back", "Write-back", "write-through", DETAIL_ADDRESSES, set_write_back },
	{ 0 },
};
