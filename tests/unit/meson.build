test('bench', executable('bench_test', 'bench_test.c', dependencies: [cmocka, bench_dep]))
test('url', executable('url_test', 'url_test.c', '../../tools/url.c', dependencies: [cmocka, conf_dep]))

scsi_rig_dep = declare_dependency(sources: files('scsi_rig.c'),
  dependencies: [scsi_dep, memory_store_dep])
test('scsi', executable('scsi_test', 'scsi_test.c', dependencies: [cmocka, scsi_rig_dep],
  c_args: '-DSAMPLE_PATH="@0@"'.format(meson.current_source_dir() / '../samples/reservations-v1')))
