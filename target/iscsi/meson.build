crypto = dependency('libcrypto')

# The wire format and CHAP, for initiators too.
iscsi_wire_dep = declare_dependency(include_directories: root, dependencies: crypto,
  link_with: static_library('iscsi_wire', 'chap.c', 'text.c', c_args: strict,
    include_directories: root, dependencies: crypto))

iscsi_sources = files(
  'budget.c', 'connection.c', 'data_out.c', 'discovery.c', 'exchange.c', 'keys.c',
  'login.c', 'manage.c', 'receive.c', 'send.c', 'server.c', 'session.c', 'task.c')
iscsi_needs = [iscsi_wire_dep, scsi_dep, conf_dep, dependency('libisal')]

iscsi_dep = declare_dependency(dependencies: iscsi_needs,
  link_with: static_library('iscsi', iscsi_sources, c_args: strict, dependencies: iscsi_needs))
