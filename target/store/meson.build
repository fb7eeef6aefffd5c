store_dep = declare_dependency(dependencies: loop_dep,
  link_with: static_library('store', files('backing.c', 'file.c', 'sparse.c'),
    c_args: strict, dependencies: loop_dep))
