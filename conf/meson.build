conf_lib = static_library('conf', files('text.c', 'value.c'),
  c_args: strict, include_directories: root)
conf_dep = declare_dependency(link_with: conf_lib, include_directories: root)
