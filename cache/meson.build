cache_lib = static_library('cache', files('pool.c'), c_args: strict, include_directories: root)
cache_dep = declare_dependency(link_with: cache_lib, include_directories: root)
