# One line for each NAME_fuzz.c: its name, the libraries it needs, and any further sources.
# tests/fuzz/run also uses NAME.dict and the inputs in seeds/NAME/, where they exist.
trace_rig = files('trace_rig.c', '../../tools/trace/rows.c')
trace_rig_deps = [sim_dep, dependency('libcrypto')]
fuzzers = [
  ['conf', [conf_dep]],
  ['lab', [lab_format_dep], files('../../tools/lab/csv.c')],
  ['login', [iscsi_rig_dep]],
  ['map', [store_dep]],
  ['names', [conf_dep], files('../../tools/url.c')],
  ['overlay', [store_dep]],
  ['patch', [cache_dep]],
  ['scsi', [scsi_rig_dep]],
  ['state', [conf_dep, scsi_dep], files('../../target/disk/serial.c')],
  ['stream', [iscsi_rig_dep]],
  ['tgt', [conf_dep]],
  ['trace_file', trace_rig_deps, trace_rig],
  ['trace_text', trace_rig_deps, trace_rig],
]

foreach fuzzer : fuzzers
  sources = [fuzzer[0] + '_fuzz.c', fuzzer.get(2, [])]
  if get_option('fuzz')
    executable(fuzzer[0] + '_fuzz', sources, dependencies: fuzzer[1],
      include_directories: root, link_args: '-fsanitize=fuzzer')
  else
    # Never linked, but it gives clang-tidy the compiler's flags.
    static_library(fuzzer[0] + '_fuzz', sources, dependencies: fuzzer[1],
      include_directories: root, build_by_default: false)
  endif
endforeach
