shared_module('checkpoint', 'checkpoint.c', override_options: 'b_sanitize=none')
