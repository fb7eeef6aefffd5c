# One line for each NAME_fuzz.c: its name, the libraries it needs, and any further sources.
# tests/fuzz/run also uses NAME.dict and the inputs in seeds/NAME/, where they exist.
fuzzers = []
fuzzers += [['conf', [conf_dep]]]
fuzzers += [['overlay', [store_dep]]]
fuzzers += [['map', [store_dep]]]
fuzzers += [['tgt', [conf_dep]]]
fuzzers += [['patch', [cache_dep]]]
fuzzers += [['scsi', [scsi_rig_dep]]]
trace_rig = files('trace_rig.c', '../../tools/trace/rows.c')
trace_rig_deps = [sim_dep, dependency('libcrypto')]
fuzzers += [['trace_file', trace_rig_deps, trace_rig], ['trace_text', trace_rig_deps, trace_rig]]
fuzzers += [['login', [iscsi_rig_dep]], ['stream', [iscsi_rig_dep]]]
fuzzers += [['lab', [lab_format_dep], files('../../tools/lab/csv.c')]]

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
