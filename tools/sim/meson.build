sim_needs = [nicsim_dep, stats_dep, trace_dep, dependency('threads'),
  cc.find_library('m')]
sim_dep = declare_dependency(dependencies: sim_needs,
  link_with: static_library('sim',
    files('disk.c', 'drive.c', 'shelf.c', 'efficiency.c', 'optimal.c', 'run.c', 'sweep.c', 'workload.c'),
    c_args: strict, dependencies: sim_needs))

deja_sources += files('command.c', 'plan.c', 'results.c')
deja_deps += sim_dep
