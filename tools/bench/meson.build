bench_deps = [conf_dep, iscsi_wire_dep, dependency('jansson'), cc.find_library('m')]
bench_dep = declare_dependency(dependencies: bench_deps,
  link_with: static_library('bench',
    files('access.c', 'command.c', 'content.c', 'latency.c', 'login.c', 'options.c', 'receive.c',
      'run.c', 'session.c', 'workload.c'),
    c_args: strict, dependencies: bench_deps))
deja_deps += bench_dep

executable('null-target', 'null_target.c', c_args: strict, dependencies: conf_dep)
executable('boot-storm', 'boot_storm.c', c_args: strict,
  dependencies: [conf_dep, dependency('libiscsi'), dependency('threads')])
