uring = dependency('liburing')

loop_lib = static_library('loop', files('log.c', 'loop.c', 'workers.c'),
  c_args: strict, dependencies: [conf_dep, uring])
# The event loop and the log.
loop_dep = declare_dependency(link_with: loop_lib, dependencies: [conf_dep, uring, dependency('threads')])

subdir('admin')
subdir('rbd')
subdir('store')
dejad_sources = admin_sources + files(
  'access.c', 'announce.c', 'bases.c', 'daemon.c', 'disk.c', 'disk_service.c', 'fencing.c',
  'growth.c',
  'layer.c', 'main.c', 'reload.c', 'reload_luns.c', 'reload_memory.c', 'reload_targets.c',
  'prefault.c', 'retire.c', 'startup.c', 'state.c')

dejad_sources += files('admin/index.c', 'placement.c', 'remembered.c')

subdir('trace')
subdir('scsi')
subdir('iscsi')
subdir('lab')
