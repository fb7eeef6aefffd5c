memory_store_lib = static_library('memory_store', 'memory_store.c', 'rig.c',
  dependencies: cache_dep)
memory_store_dep = declare_dependency(link_with: memory_store_lib, dependencies: nicsim_dep)

simulation = executable('simulation', 'simulation.c', 'model.c', 'audit.c', 'remembering.c',
  dependencies: memory_store_dep)
test('simulation', simulation, args: ['1', '300'], timeout: 120)

foreach name : ['cache', 'delta', 'group', 'ledger', 'remember']
  test(name, executable(name + '_test', name + '_test.c', dependencies: [memory_store_dep, cmocka]))
endforeach
test('overlay', executable('overlay_test', 'overlay_test.c',
  dependencies: [memory_store_dep, store_dep, cmocka]), timeout: 120)
benchmark('delta_cost', executable('delta_cost', 'delta_cost.c', dependencies: memory_store_dep,
  build_by_default: false), timeout: 300)
