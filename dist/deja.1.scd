deja(1)

# NAME

deja - watch and manage the deja iSCSI target, and study block traces

# SYNOPSIS

*deja* _COMMAND_ [_OPTIONS_]

*deja* *--help* | *--version*

# DESCRIPTION

Commands that talk to *dejad*(8) use its control socket, so they need root or the daemon's user.

# COMMANDS

@COMMANDS@

# EXIT STATUS

0 when done, 1 after a failure, 2 for wrong usage.

# SEE ALSO

*dejad*(8), *deja.conf*(5)
