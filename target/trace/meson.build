trace_deps = [conf_dep, dependency('libzstd'), dependency('zlib'), dependency('libisal'),
  dependency('libxxhash')]
trace_args = cc.has_function('XXH3_128bits_withSeed_dispatch', dependencies: trace_deps[-1]) and \
  cc.has_header('xxh_x86dispatch.h') ? ['-DHAVE_XXH_DISPATCH'] : []

trace_lib = static_library('trace',
  files('blkparse.c', 'blocks.c', 'columns.c', 'decoder.c', 'encoder.c', 'fields.c', 'fiu.c', 'inputs.c', 'lines.c',
    'map.c', 'reader.c', 'record.c', 'source.c', 'stream.c', 'unpack.c', 'words.c'),
  c_args: strict + trace_args, dependencies: trace_deps)
# The formats and their readers.
trace_dep = declare_dependency(link_with: trace_lib, dependencies: trace_deps)

dejad_sources += files('backlog.c', 'files.c', 'recorder.c', 'writer.c')
