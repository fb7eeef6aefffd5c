uring = dependency('liburing')

loop_lib = static_library('loop', files('log.c', 'loop.c', 'workers.c'),
  c_args: strict, dependencies: [conf_dep, uring])
# The event loop and the log.
loop_dep = declare_dependency(link_with: loop_lib, dependencies: [conf_dep, uring, dependency('threads')])

dejad_sources = files('access.c', 'announce.c', 'daemon.c', 'main.c', 'prefault.c', 'startup.c')

subdir('admin')
subdir('rbd')
subdir('store')
subdir('trace')
subdir('scsi')
subdir('iscsi')
subdir('net')
subdir('disk')
subdir('reload')
subdir('lab')
