scsi_sources = files(
  'block.c', 'command.c', 'copy.c', 'copy_list.c', 'inquiry.c', 'lun.c', 'mode.c', 'nexus.c',
  'opcodes.c', 'provisioning.c', 'reservation.c', 'reservation_change.c', 'reservation_format.c',
  'reservation_in.c', 'reservation_out.c', 'sense.c', 'task.c', 'transport_id.c', 'unit.c',
  'verify.c')
scsi_needs = [nicsim_dep, dependency('libcrypto')]

scsi_dep = declare_dependency(dependencies: scsi_needs,
  link_with: static_library('scsi', scsi_sources, c_args: strict, dependencies: scsi_needs))
