/* What the cache counts. JSON, tables and metrics all derive from these lists. */
#pragma once

#include <stdint.h>

/* X(name, meaning), for each volume. They only grow. */
#define CACHE_COUNTERS(X)                                                                     \
	X(read_requests, "Read requests")                                                     \
	X(write_requests, "Write requests")                                                   \
	X(flush_requests, "Flush requests")                                                   \
	X(unmap_requests, "Unmapped ranges")                                                  \
	X(read_request_hits, "Read requests that needed no store read of their own")          \
	X(read_blocks, "Blocks read")                                                         \
	X(read_hits, "Blocks served with no store read")                                      \
	X(read_miss_content_hits, "Blocks loaded whose content was already cached")           \
	X(read_miss_content_misses, "Blocks loaded with new content")                         \
	X(readahead_blocks, "Blocks loaded ahead of a request")                               \
	X(readahead_hits, "First reads of blocks loaded ahead; not among read_hits")          \
	X(write_blocks, "Blocks written")                                                     \
	X(silent_writes, "Blocks written with the bytes that they already held")              \
	X(private_writes, "Blocks changed whose old content had no other address")            \
	X(shared_write_content_hits, "Shared blocks changed to content already cached")       \
	X(shared_write_content_misses, "Shared blocks changed to new content")                \
	X(unmapped_write_content_hits, "Uncached blocks written with content already cached") \
	X(unmapped_write_content_misses, "Uncached blocks written with new content")          \
	X(compares, "Full comparisons of two blocks")                                         \
	X(content_lookups, "Searches of the content and object indexes")                      \
	X(delta_searches, "New blocks for which a similar one was sought")                    \
	X(deltas_made, "Blocks packed as a delta against a similar one")                      \
	X(delta_hits, "Blocks read that were rebuilt from a delta")                           \
	X(group_promotions, "Objects promoted because a part was used")                       \
	X(group_evictions, "Objects evicted as a unit")                                       \
	X(group_loads, "Evicted objects loaded whole at their first miss")                    \
	X(group_twins, "Objects found whole in the object index")                             \
	X(remembered_hits, "Uncached blocks whose content was found through the map")         \
	X(remembered_silent_writes, "Silent writes of uncached blocks, known from the map")   \
	X(indexed_blocks, "Blocks whose digest `deja index` has taken")                       \
	X(digests, "SHA-256 digests taken")                                                   \
	X(map_read_bytes, "Bytes read from the map's file")                                   \
	X(map_write_bytes, "Bytes written to the map's file")                                 \
	X(map_bad_pages, "Pages of the map that were damaged or could not be read")           \
	X(map_mismatches, "Blocks loaded that were not what the map said")                    \
	X(map_drops, "Times that the whole map was dropped while serving")                    \
	X(replica_reads, "Blocks loaded from a replica, scratch included")                    \
	X(replica_mismatches, "Blocks of a replica that were wrong or could not be read")     \
	X(scratch_reads, "Blocks loaded from scratch")                                        \
	X(scratch_write_bytes, "Bytes copied into scratch, all areas together")               \
	X(backend_reads, "Store reads")                                                       \
	X(backend_writes, "Store writes")                                                     \
	X(backend_flushes, "Store flushes")                                                   \
	X(backend_errors, "Store requests that failed")                                       \
	X(backend_read_bytes, "Bytes read from the store")                                    \
	X(backend_write_bytes, "Bytes written to the store")

/* X(name, meaning), for the whole cache. They rise and fall. */
#define CACHE_GAUGES(X)                                                      \
	X(size_bytes, "Limit on data and metadata together")                 \
	X(block_bytes, "Size of a cache block")                              \
	X(data_bytes, "Memory that holds blocks")                            \
	X(metadata_bytes, "Memory that holds maps, tables and queues")       \
	X(dirty_bytes, "Acknowledged data that the store does not have yet") \
	X(addresses, "Blocks of all LUNs that are cached")                   \
	X(deltas, "Contents held as a delta")                                \
	X(delta_bytes, "The part of data_bytes that holds deltas")           \
	X(contents, "Distinct blocks that hold them, the zero block aside")

#define COUNTER_FIELD(name, meaning) uint64_t name;

struct cache_counters {
	CACHE_COUNTERS(COUNTER_FIELD)
};

struct cache_gauges {
	CACHE_GAUGES(COUNTER_FIELD)
};
