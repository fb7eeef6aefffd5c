inih = dependency('inih')

conf_lib = static_library('conf',
  files('tgt/block.c', 'tgt/import.c', 'tgt/lines.c', 'tgt/lun.c') +
  files('address.c', 'allow.c', 'auth.c', 'ceph.c', 'compare.c', 'conf.c', 'file.c', 'finish.c',
    'flags.c', 'keys.c', 'lab.c', 'machine.c', 'paths.c', 'rbd_path.c',
    'section.c', 'text.c', 'types.c', 'value.c'),
  c_args: strict, include_directories: root, dependencies: inih)
conf_dep = declare_dependency(link_with: conf_lib, include_directories: root, dependencies: inih)
