nicsim_dep = declare_dependency(dependencies: cache_dep)
