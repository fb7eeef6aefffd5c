xxhash = dependency('libxxhash')
# Picks the widest vector instructions at run time.
xxh_dispatch = cc.has_function('XXH3_64bits_withSecret_dispatch', dependencies: xxhash,
  prefix: '#include <xxh_x86dispatch.h>')

cache_sources = files(
  'address.c', 'arena.c', 'array.c', 'cache.c', 'content.c', 'discard.c', 'inherit.c', 'lru.c', 'pool.c',
  'queue.c', 'range.c', 'read.c', 'readahead.c', 'reclaim.c', 'request.c', 'sync.c', 'table.c',
  'shrink.c', 'transfer.c', 'volume.c', 'write.c', 'writeback.c')
cache_lib = static_library('cache', cache_sources,
  c_args: [strict, '-DHAVE_XXH_DISPATCH=@0@'.format(xxh_dispatch.to_int())],
  include_directories: root, dependencies: xxhash)
cache_dep = declare_dependency(link_with: cache_lib, include_directories: root,
  dependencies: xxhash)
