dejad_sources += files('bases.c', 'disk.c', 'fencing.c', 'growth.c', 'layer.c', 'placement.c',
  'remembered.c', 'retire.c', 'serial.c', 'service.c', 'state.c')
