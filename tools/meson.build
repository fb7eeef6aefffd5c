# Each subcommand adds its files, or its library, to these.
deja_sources = files('main.c', 'control.c', 'reload.c', 'stats.c', 'status.c')
deja_deps = [conf_dep, loop_dep, stats_dep]
deja_sources += files('progress.c', 'url.c')
subdir('bench')
deja_sources += files('trace/dump.c', 'trace/export.c', 'trace/input.c', 'trace/main.c',
  'trace/oracle.c', 'trace/rows.c')
deja_deps += [trace_dep, dependency('jansson'), dependency('libcrypto')]
subdir('sim')
deja_sources += files('study/blocks.c', 'study/figures.c', 'study/images.c', 'study/reuse.c',
  'study/sharing.c', 'study/similarity.c', 'study/stats.c', 'study/study.c', 'study/usage.c')
deja_sources += files('report/answer.c', 'report/command.c', 'report/page.c', 'report/techniques.c',
  'report/trials.c')
deja_sources += embed.process('report/report.html', 'report/report.js')
deja_sources += files('replay/command.c', 'replay/lun.c', 'replay/options.c', 'replay/player.c',
  'replay/script.c')
deja_deps += [web_dep, dependency('libiscsi')]
deja_sources += files('import_tgt.c', 'top.c')
deja_sources += files('index.c', 'overlay.c')
deja_deps += store_dep
deja_sources += files('lab/csv.c', 'lab/dnsmasq.c', 'lab/list.c', 'lab/machines.c', 'lab/main.c',
  'lab/versions.c')
