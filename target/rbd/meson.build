rbd_sources = files('io.c', 'lease.c', 'lock.c', 'session.c')
rbd_deps = [
  cc.find_library('rbd', has_headers: 'rbd/librbd.h', required: get_option('rbd')),
  cc.find_library('rados', has_headers: 'rados/librados.h', required: get_option('rbd')),
  dependency('libxxhash'),
  dependency('threads'),
]
