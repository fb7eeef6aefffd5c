#include "tools/url.h"

#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "conf/value.h"

#define SCHEME "iscsi://"
#define FORM SCHEME "[USER%SECRET@]HOST[:PORT]/IQN/LUN"
#define TOO_LONG "a part of the URL, or a credential, is longer than 255 bytes"

enum { DEFAULT_PORT = 3260 };

static bool copy_field(char field[URL_FIELD_BYTES], const char *start, const char *end)
{
	if (end - start >= URL_FIELD_BYTES)
		return false;
	*(char *)mempcpy(field, start, (size_t)(end - start)) = '\0';
	return true;
}

static bool take_secret(char field[URL_FIELD_BYTES], char *start, const char *end)
{
	bool fits = copy_field(field, start, end);

	memset(start, '*', (size_t)(end - start));
	return fits;
}

static bool parse_number(const char *start, const char *end, uint16_t max, uint16_t *number)
{
	char digits[URL_FIELD_BYTES];
	uint64_t value;

	if (!copy_field(digits, start, end) || !conf_parse_number(digits, &value) || value > max)
		return false;
	*number = (uint16_t)value;
	return true;
}

static bool is_plain(const char *text)
{
	for (const unsigned char *at = (const unsigned char *)text; *at; at++)
		if (*at <= ' ' || *at == 0x7f || strchr("%@", *at))
			return false;
	return *text;
}

/* A user may be an iSCSI name, with colons of its own, so `%` is looked for first. */
static const char *parse_credentials(struct url_credentials *chap, char *start, const char *end)
{
	char *separator = memchr(start, '%', (size_t)(end - start));

	if (!separator)
		separator = memchr(start, ':', (size_t)(end - start));
	if (separator && !take_secret(chap->secret, separator + 1, end))
		return TOO_LONG;
	return copy_field(chap->user, start, separator ? separator : end) ? NULL : TOO_LONG;
}

static const char *parse_query(struct url_credentials *mutual, char *item)
{
	static const char user[] = "target_user=", secret[] = "target_password=";

	for (char *end;; item = end + 1) {
		bool fits;

		end = strchrnul(item, '&');
		if (!strncmp(item, user, strlen(user)))
			fits = copy_field(mutual->user, item + strlen(user), end);
		else if (!strncmp(item, secret, strlen(secret)))
			fits = take_secret(mutual->secret, item + strlen(secret), end);
		else
			return "after '?' a URL takes only target_user= and target_password=";
		if (!fits)
			return TOO_LONG;
		if (!*end)
			return NULL;
	}
}

static const char *parse_portal(struct url *url, const char *start, const char *end)
{
	bool bracketed = *start == '[';
	const char *host_end = memchr(start, bracketed ? ']' : ':', (size_t)(end - start));

	if (bracketed && !host_end)
		return "the URL's IPv6 address has no closing ']'";
	if (!host_end)
		host_end = end;
	if (!copy_field(url->host, start + bracketed, host_end))
		return TOO_LONG;
	if (!*url->host)
		return "the URL names no host; an IPv6 address goes in brackets, as in [::1]";
	start = host_end + bracketed;
	url->port = DEFAULT_PORT;
	if (start < end &&
	    (*start != ':' || !parse_number(start + 1, end, UINT16_MAX, &url->port) || !url->port))
		return "the URL's port must be a number from 1 to 65535";
	/* In brackets, `%` brings in a zone. Elsewhere it is a secret whose `@` was forgotten. */
	if (!bracketed && !is_plain(url->host))
		return "the URL's host is malformed; the form is " FORM;
	snprintf(url->portal, sizeof(url->portal), bracketed ? "[%s]:%u" : "%s:%u", url->host,
		 url->port);
	return NULL;
}

static const char *parse_location(struct url *url, const char *start, const char *end)
{
	const char *first_slash = memchr(start, '/', (size_t)(end - start));
	const char *last_slash = memrchr(start, '/', (size_t)(end - start));

	if (first_slash == last_slash)
		return "the URL needs a target name and a LUN; the form is " FORM;
	if (!copy_field(url->iqn, first_slash + 1, last_slash))
		return TOO_LONG;
	if (!is_plain(url->iqn) || strchr(url->iqn, '/'))
		return "the URL's target name is malformed; the form is " FORM;
	if (!parse_number(last_slash + 1, end, URL_MAX_LUN, &url->lun))
		return "the URL must end in a LUN from 0 to 16383";
	return parse_portal(url, start, first_slash);
}

static bool default_from(char field[URL_FIELD_BYTES], const char *variable)
{
	const char *value = getenv(variable);

	return *field || !value || copy_field(field, value, value + strlen(value));
}

static const char *complete_credentials(struct url *url)
{
	if (!default_from(url->chap.user, "LIBISCSI_CHAP_USERNAME") ||
	    !default_from(url->chap.secret, "LIBISCSI_CHAP_PASSWORD") ||
	    !default_from(url->mutual.user, "LIBISCSI_CHAP_TARGET_USERNAME") ||
	    !default_from(url->mutual.secret, "LIBISCSI_CHAP_TARGET_PASSWORD"))
		return TOO_LONG;
	if (!*url->chap.user != !*url->chap.secret)
		return "CHAP needs a user and a secret: USER%SECRET@ in the URL, or "
		       "LIBISCSI_CHAP_USERNAME and LIBISCSI_CHAP_PASSWORD";
	if (!*url->mutual.user != !*url->mutual.secret)
		return "mutual CHAP needs both target_user and target_password";
	if (*url->mutual.user && !*url->chap.user)
		return "mutual CHAP needs the initiator's user and secret too";
	return NULL;
}

const char *url_parse(struct url *url, char *text)
{
	const char *wrong = NULL;
	char *query, *end, *at;

	*url = (struct url){ 0 };
	if (strncasecmp(text, SCHEME, strlen(SCHEME)) != 0)
		return "not an iSCSI URL; the form is " FORM;
	text += strlen(SCHEME);
	/* Secrets may hold any of `@/?`: cut off the query first, then split at the last `@`. */
	query = strstr(text, "?target_");
	end = query ? query : text + strlen(text);
	at = memrchr(text, '@', (size_t)(end - text));
	if (at) {
		wrong = parse_credentials(&url->chap, text, at);
		text = at + 1;
	}
	query = strchrnul(text, '?');
	if (!wrong && *query)
		wrong = parse_query(&url->mutual, query + 1);
	if (!wrong)
		wrong = parse_location(url, text, query);
	if (wrong)
		return wrong;
	snprintf(url->shown, sizeof(url->shown), SCHEME "%s/%s/%u", url->portal, url->iqn,
		 url->lun);
	return complete_credentials(url);
}
