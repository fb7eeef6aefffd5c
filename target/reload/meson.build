dejad_sources += files('luns.c', 'memory.c', 'reload.c', 'targets.c')
