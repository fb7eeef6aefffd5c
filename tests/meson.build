cmocka = dependency('cmocka', required: false, disabler: true)

subdir('unit')
subdir('simulation')
subdir('protocol')
subdir('fuzz')
