project('deja', 'c',
  version: '0.1.0',
  license: 'MIT',
  meson_version: '>= 1.0',
  default_options: ['c_std=gnu17', 'warning_level=2', 'optimization=2', 'debug=true'])

cc = meson.get_compiler('c')
add_project_arguments('-D_GNU_SOURCE', '-DDEJA_VERSION="@0@"'.format(meson.project_version()),
  language: 'c')

if get_option('fuzz')
  # The libraries need coverage feedback too, or a fuzzer would be blind inside them.
  add_project_arguments('-fsanitize=fuzzer-no-link', '-fno-sanitize-recover=all', language: 'c')
  add_project_link_arguments('-fsanitize=fuzzer-no-link', language: 'c')
endif

# Product code is held to more than the tests are.
strict = ['-Wconversion', '-Wshadow', '-Wmissing-prototypes', '-Wformat=2']
root = include_directories('.')

subdir('cache')
subdir('nicsim')
subdir('conf')
subdir('web')
subdir('target')
subdir('tools')

# Declared here, so that they are built as build/dejad and build/deja.
dejad = executable('dejad', dejad_sources, c_args: strict, install: true,
  dependencies: [lab_dep, net_dep, scsi_dep, stats_dep, store_dep, trace_dep, http_dep, web_dep,
    dependency('libsystemd')])
deja = executable('deja', deja_sources, c_args: strict, dependencies: deja_deps, install: true)
# target/store/ceph.c looks for it beside the programs, and in ../lib/deja.
if rbd_deps[0].found() and rbd_deps[1].found()
  shared_module('deja-rbd', rbd_sources, name_prefix: '', c_args: strict, dependencies: rbd_deps,
    include_directories: root, gnu_symbol_visibility: 'hidden',
    install: true, install_dir: 'lib/deja')
endif

subdir('dist')
if get_option('tests')
  subdir('tests')
endif
