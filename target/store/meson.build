store_sources = files('../folder.c', 'backing.c', 'base_image.c', 'ceph.c', 'file.c', 'foreign.c', 'overlay.c',
  'overlay_export.c', 'overlay_file.c', 'overlay_format.c', 'overlay_map.c', 'sparse.c',
  'transfer.c')
store_sources += files('extents.c', 'map_file.c', 'scratch.c')
store_dep = declare_dependency(dependencies: [cache_dep, loop_dep],
  link_with: static_library('store', store_sources,
    c_args: strict, dependencies: [cache_dep, loop_dep]))
