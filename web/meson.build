embed = generator(find_program('embed'), output: '@PLAINNAME@.c', arguments: ['@INPUT@', '@OUTPUT@'])

chart_js = get_option('chart_js_dir') / 'chart.min.js'
if not import('fs').is_file(chart_js)
  error(chart_js, 'is missing: install libjs-chart.js, or set -Dchart_js_dir')
endif

# Chart.js, and the style and script that pages share.
web_dep = declare_dependency(
  link_with: static_library('web', embed.process(chart_js, 'page.css', 'page.js')))
