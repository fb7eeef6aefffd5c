deja_sources = [
  files('control.c', 'import_tgt.c', 'index.c', 'main.c', 'overlay.c', 'progress.c', 'reload.c',
    'stats.c', 'status.c', 'top.c', 'url.c'),
  files('lab/csv.c', 'lab/dnsmasq.c', 'lab/list.c', 'lab/machines.c', 'lab/main.c',
    'lab/versions.c'),
  files('replay/command.c', 'replay/lun.c', 'replay/options.c', 'replay/player.c',
    'replay/script.c'),
  files('report/answer.c', 'report/command.c', 'report/page.c', 'report/techniques.c',
    'report/trials.c'),
  embed.process('report/report.html', 'report/report.js'),
  files('study/blocks.c', 'study/figures.c', 'study/images.c', 'study/reuse.c', 'study/sharing.c',
    'study/similarity.c', 'study/stats.c', 'study/study.c', 'study/usage.c'),
  files('trace/dump.c', 'trace/export.c', 'trace/input.c', 'trace/main.c', 'trace/oracle.c',
    'trace/rows.c'),
]
deja_deps = [conf_dep, loop_dep, stats_dep, store_dep, trace_dep, web_dep, dependency('jansson'),
  dependency('libcrypto'), dependency('libiscsi')]

# These add their own sources and libraries.
subdir('bench')
subdir('sim')
