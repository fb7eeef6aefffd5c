stats_needs = [nicsim_dep, dependency('jansson')]

# Counters as JSON, for the simulator too.
stats_dep = declare_dependency(dependencies: stats_needs,
  link_with: static_library('stats', 'stats.c', c_args: strict, dependencies: stats_needs))

dejad_sources += [embed.process('monitor.js'),
  files('commands.c', 'control.c', 'figures.c', 'index.c', 'metrics.c', 'monitor.c', 'status.c')]

http_needs = [loop_dep, dependency('libmicrohttpd')]
http_dep = declare_dependency(dependencies: http_needs,
  link_with: static_library('http', 'http.c', c_args: strict, dependencies: http_needs))
