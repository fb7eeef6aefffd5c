nicsim_lib = static_library('nicsim', files('nicsim.c', 'tier.c'),
  c_args: strict, dependencies: cache_dep)
nicsim_dep = declare_dependency(link_with: nicsim_lib, dependencies: cache_dep)
