store_sources = files('backing.c', 'base_image.c', 'ceph.c', 'extents.c', 'file.c', 'folder.c',
  'foreign.c', 'map_file.c', 'overlay.c', 'overlay_export.c', 'overlay_file.c', 'overlay_format.c',
  'overlay_map.c', 'scratch.c', 'sparse.c', 'spread.c', 'transfer.c')
store_dep = declare_dependency(dependencies: [cache_dep, loop_dep],
  link_with: static_library('store', store_sources,
    c_args: strict, dependencies: [cache_dep, loop_dep]))
