net_needs = [iscsi_dep, loop_dep]

net_dep = declare_dependency(dependencies: net_needs,
  link_with: static_library('net', 'net.c', 'socket.c', c_args: strict, dependencies: net_needs))
