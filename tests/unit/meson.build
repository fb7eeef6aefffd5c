test('bench', executable('bench_test', 'bench_test.c', dependencies: [cmocka, bench_dep]))
test('url', executable('url_test', 'url_test.c', '../../tools/url.c', dependencies: [cmocka, conf_dep]))
