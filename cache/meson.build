xxhash = dependency('libxxhash')
# Picks the widest vector instructions at run time.
xxh_dispatch = cc.has_function('XXH3_64bits_withSecret_dispatch', dependencies: xxhash,
  prefix: '#include <xxh_x86dispatch.h>')

cache_sources = files(
  'address.c', 'arc.c', 'arena.c', 'array.c', 'cache.c', 'content.c', 'delta.c', 'detour.c',
  'digest.c', 'directory.c', 'discard.c', 'duplicate.c', 'ghosts.c', 'group.c', 'heatmap.c',
  'inherit.c', 'learn.c', 'lru.c', 'map.c', 'map_page.c', 'pager.c', 'pager_walk.c', 'patch.c',
  'places.c', 'pool.c', 'queue.c', 'range.c', 'read.c', 'readahead.c', 'recall.c', 'reclaim.c',
  'request.c', 's3fifo.c', 'shrink.c', 'similar.c', 'sync.c', 'table.c', 'transfer.c', 'twin.c',
  'volume.c', 'write.c', 'writeback.c')
cache_deps = [xxhash, dependency('libcrypto')]
cache_lib = static_library('cache', cache_sources,
  c_args: [strict, '-DHAVE_XXH_DISPATCH=@0@'.format(xxh_dispatch.to_int())],
  include_directories: root, dependencies: cache_deps)
cache_dep = declare_dependency(link_with: cache_lib, include_directories: root,
  dependencies: cache_deps)
