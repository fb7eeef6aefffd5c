cmocka = dependency('cmocka', required: false, disabler: true)

subdir('lab')
subdir('simulation')
subdir('unit')
subdir('protocol')
subdir('fuzz')
subdir('live')
