fuse = dependency('fuse3', required: false)
if fuse.found()
  executable('faulty_fs', 'faulty_fs.c', c_args: strict, dependencies: fuse)
endif
