prefix = get_option('prefix')
datadir = get_option('datadir')
docdir = datadir / 'doc/deja'

configure_file(input: 'deja.service.in', output: 'deja.service',
  configuration: {'bindir': prefix / get_option('bindir')},
  install_dir: get_option('unit_dir'))
install_data('deja.sysusers', rename: 'deja.conf', install_dir: 'lib/sysusers.d')
install_data('completion.sh', 'completion.sh', rename: ['deja', 'dejad'],
  install_dir: datadir / 'bash-completion/completions')
install_data('../README.md', install_dir: docdir)
install_subdir('../docs', install_dir: docdir)
install_data('../conf/clones.conf', '../conf/minimal.conf', '../conf/tenants.conf',
  install_dir: docdir / 'conf')

# The pages are filled in by running the programs.
scdoc = find_program('scdoc', required: false)
if scdoc.found() and meson.can_run_host_binaries()
  foreach page : ['deja.1', 'deja.conf.5', 'dejad.8']
    custom_target(page, input: page + '.scd', output: page, capture: true,
      command: [find_program('manual'), scdoc.full_path(), '@INPUT@', dejad, deja],
      install: true, install_dir: get_option('mandir') / 'man' + page.split('.')[-1])
  endforeach
else
  warning('No man pages are built: that needs scdoc, and a native build.')
endif
