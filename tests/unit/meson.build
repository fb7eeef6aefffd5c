test('bench', executable('bench_test', 'bench_test.c', dependencies: [cmocka, bench_dep]))
test('url', executable('url_test', 'url_test.c', '../../tools/url.c', dependencies: [cmocka, conf_dep]))

scsi_rig_dep = declare_dependency(sources: files('scsi_rig.c'),
  dependencies: [scsi_dep, memory_store_dep])
test('scsi', executable('scsi_test', 'scsi_test.c', dependencies: [cmocka, scsi_rig_dep],
  c_args: '-DSAMPLE_PATH="@0@"'.format(meson.current_source_dir() / '../samples/reservations-v1')))
test('conf', executable('conf_test', 'conf_test.c', dependencies: [cmocka, conf_dep]))
test('loop', executable('loop_test', 'loop_test.c', dependencies: [cmocka, loop_dep]))
test('store', executable('store_test', 'store_test.c', dependencies: [cmocka, store_dep]))

iscsi_rig_dep = declare_dependency(sources: files('iscsi_rig.c'),
  dependencies: [iscsi_dep, scsi_rig_dep])
test('iscsi', executable('iscsi_test', 'iscsi_test.c', dependencies: [cmocka, iscsi_rig_dep]),
  timeout: 120)
test('overlay_file', executable('overlay_file_test', 'overlay_file_test.c',
  dependencies: [cmocka, store_dep]))
test('map_file', executable('map_file_test', 'map_file_test.c', dependencies: [store_dep, cmocka],
  c_args: '-DSAMPLES="@0@/tests/samples"'.format(meson.project_source_root())))
