dejad(8)

# NAME

dejad - iSCSI target with a content-indexed cache

# SYNOPSIS

*dejad* [_OPTIONS_] _FILE_...

*dejad* [_OPTIONS_] *--config* _FILE_

# DESCRIPTION

*dejad* serves raw files and block devices as iSCSI disks. Its cache keeps identical blocks once.
Given files, it serves them as LUNs 0, 1, ... of one target.

It stays in the foreground, logs to standard error, and opens its ports only once it is ready.
Options win over the config file.

# OPTIONS

@OPTIONS@

# SIGNALS

*SIGHUP*
	Reload the config. A faulty one changes nothing.

*SIGTERM*, *SIGINT*
	Store all data, and exit.

# FILES

_/etc/deja/deja.conf_
	The config of *deja.service*.

_/var/lib/deja_
	Serial numbers, reservations and traces, for root and for the service.

_/run/deja/control.sock_
	The socket that *deja*(1) talks to, likewise.

# EXIT STATUS

0 if all data is stored, 1 after a failure, 2 for wrong usage.

# SEE ALSO

*deja*(1), *deja.conf*(5)
