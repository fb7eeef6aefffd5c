# Each subcommand adds its files, or its library, to these.
deja_sources = files('main.c')
deja_deps = [conf_dep]
deja_sources += files('progress.c', 'url.c')
subdir('bench')
