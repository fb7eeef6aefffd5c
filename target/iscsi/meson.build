crypto = dependency('libcrypto')

# The wire format alone, for initiators too.
iscsi_wire_dep = declare_dependency(include_directories: root, dependencies: crypto,
  link_with: static_library('iscsi_wire', 'text.c', c_args: strict, include_directories: root,
    dependencies: crypto))
