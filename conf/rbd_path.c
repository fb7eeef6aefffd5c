#include "conf/rbd_path.h"

#include <stdio.h>
#include <string.h>

#define USER_PREFIX "client."

bool rbd_path_recognise(const char *path)
{
	return !strncasecmp(path, RBD_PATH_PREFIX, strlen(RBD_PATH_PREFIX));
}

static bool take_option(struct rbd_path *parts, char *value)
{
	const char *name = strsep(&value, "=");
	const char **part = !strcmp(name, "id")	       ? &parts->user
			    : !strcmp(name, "conf")    ? &parts->config
			    : !strcmp(name, "keyring") ? &parts->keyring
						       : NULL;

	if (!part || *part || !value || !*value)
		return false;
	*part = value;
	return true;
}

const char *rbd_path_parse(const char *path, struct rbd_path *parts)
{
	char *options = parts->text, *name;

	*parts = (struct rbd_path){ 0 };
	if (snprintf(parts->text, PATH_MAX, "%s", path + strlen(RBD_PATH_PREFIX)) >= PATH_MAX)
		return "it is too long";
	name = strsep(&options, ":");
	parts->pool = strsep(&name, "/");
	parts->image = strsep(&name, "@");
	parts->snapshot = name;
	if (!*parts->pool || !parts->image || !*parts->image || strchr(parts->image, '/') ||
	    (name && !*name))
		return "write it as rbd:POOL/IMAGE or rbd:POOL/IMAGE@SNAPSHOT";
	while (options)
		if (!take_option(parts, strsep(&options, ":")))
			return "only :id=USER, :conf=FILE and :keyring=FILE may follow the image, once each and with no colon inside";
	if (parts->user && !strncmp(parts->user, USER_PREFIX, strlen(USER_PREFIX)))
		parts->user += strlen(USER_PREFIX);
	return NULL;
}
