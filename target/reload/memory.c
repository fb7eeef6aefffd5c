/* A reload's part for the size of the cache, and for the NIC tier. */
#include "conf/value.h"
#include "target/daemon.h"
#include "target/reload/reload.h"

static void inspect(const struct reload_context *reload)
{
	const struct conf_cache *cache = &reload->conf->cache;
	char text[CONF_SIZE_TEXT_BYTES];

	if (cache->config.size_bytes > reload->daemon->max_cache_bytes)
		conf_error(reload->conf, conf_place_of(&cache->section, "size"),
			   "a cache of more than %s needs a restart",
			   conf_format_size(reload->daemon->max_cache_bytes, text));
}

static void enter(const struct reload_context *reload)
{
	const struct nic_config *old = &reload->running->nic.config;
	const struct nic_config *new = &reload->conf->nic.config;
	char text[CONF_SIZE_TEXT_BYTES];

	if (old->size_bytes == new->size_bytes && old->placement == new->placement &&
	    old->index == new->index && old->mov_threshold == new->mov_threshold)
		return;
	conf_format_size(new->size_bytes, text);
	if (nic_configure(reload->daemon->nic, new))
		reload_say(reload, "the NIC tier starts afresh, with %s", text);
	else
		conf_error(reload->conf, conf_place_of(&reload->conf->nic.section, "size"),
			   "cannot reserve memory for a NIC tier of %s; choose a smaller size",
			   text);
}

static void apply(const struct reload_context *reload)
{
	uint64_t size_bytes = reload->conf->cache.config.size_bytes;
	char text[CONF_SIZE_TEXT_BYTES];

	if (size_bytes != reload->running->cache.config.size_bytes &&
	    cache_resize(reload->daemon->cache, size_bytes))
		reload_say(reload, "resized the cache to %s", conf_format_size(size_bytes, text));
}

const struct reload_part reload_memory = {
	.steps = { [RELOAD_INSPECT] = inspect, [RELOAD_ENTER] = enter, [RELOAD_APPLY] = apply },
};
