/* Gives memory back to the system once the cache's size has been lowered. */
#pragma once

#include "cache/core.h"

void shrink_begin(struct cache *cache);
/* True if there is more to do at once. What is pinned is tried again after the next tick. */
bool shrink_slice(struct cache *cache);
