lab_format_needs = [conf_dep, dependency('jansson'), dependency('liburing')]

# What reads the stored formats and lists of machines, for the fuzzer too.
lab_format_dep = declare_dependency(dependencies: lab_format_needs,
  link_with: static_library('lab_format', 'format.c', 'roster.c', c_args: strict,
    dependencies: lab_format_needs))

lab_dep = declare_dependency(dependencies: [lab_format_dep, http_dep, dependency('libcrypto')],
  sources: files('admin.c', 'admin_images.c', 'admin_machines.c', 'boot.c', 'change.c', 'files.c',
    'identity.c', 'lab.c', 'machine.c', 'members.c', 'plan.c', 'reload.c', 'report.c', 'script.c',
    'version.c', 'work.c'))
