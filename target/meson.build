subdir('scsi')
subdir('iscsi')
