allow_dep = declare_dependency(include_directories: root,
  link_with: static_library('allow', 'allow.c', c_args: strict, include_directories: root))
