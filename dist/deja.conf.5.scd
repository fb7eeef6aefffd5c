deja.conf(5)

# NAME

deja.conf - settings of the deja iSCSI target

# DESCRIPTION

An INI file: headings in brackets, and under each _KEY_ = _VALUE_ lines. Kinds of section and keys
ignore letter case. Sizes are binary: 64M, 64 MiB, 1.5g. Paths are relative to the file. A comment
starts with # or ; except inside a path or a secret. Values may be quoted.

Unless every listener is on loopback, each target needs *allow* or *chap-user*.

*dejad --config* _FILE_ *--check* validates a file. *deja reload* applies it, and says if a change
needs a restart.

# SECTIONS

@KEYS@

# EXAMPLE

```
[server]
listen = 0.0.0.0

[target disks]
allow = 192.0.2.0/24

[lun first]
path = /var/lib/deja/first.img
size = 20G
```

# SEE ALSO

*dejad*(8), *deja*(1)
