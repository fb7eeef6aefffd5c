/* The types that a key can have: how each is spelled, and what to say when it is not. */
#include <ctype.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "conf/address.h"
#include "conf/keys.h"
#include "conf/machine.h"
#include "conf/rbd_path.h"
#include "conf/text.h"
#include "conf/value.h"

#define NOT_UTF8 "it is not UTF-8; save the file as UTF-8 text"

static bool refuse(const struct conf_input *input, const char *problem)
{
	if (input->key->type->syntax == CONF_SYNTAX_SECRET)
		return conf_error(input->conf, input->place, "%s: %s", input->key->name, problem);
	return conf_error(input->conf, input->place, "%s = %.200s: %s", input->key->name,
			  input->text, problem);
}

static bool keep_text(const struct conf_input *input, const char *problem)
{
	if (problem)
		return refuse(input, problem);
	*(char **)input->field = conf_printf(input->conf, "%s", input->text);
	return true;
}

static bool refuse_choice(const struct conf_input *input)
{
	const char *const *choices = input->key->choices;
	const char *advice = conf_printf(input->conf, "it must be %s", choices[0]);

	for (size_t i = 1; choices[i]; i++)
		advice = conf_printf(input->conf, "%s%s%s", advice, choices[i + 1] ? ", " : " or ",
				     choices[i]);
	return refuse(input, advice);
}

static int find_word(const char *const *words, const char *text)
{
	for (int i = 0; words[i]; i++)
		if (!strcasecmp(text, words[i]))
			return i;
	return -1;
}

static bool parse_choice(const struct conf_input *input)
{
	int choice = find_word(input->key->choices, input->text);

	if (choice < 0)
		return refuse_choice(input);
	*(unsigned *)input->field = (unsigned)choice;
	return true;
}

static bool parse_flag(const struct conf_input *input)
{
	static const char *const words[] = { "no",   "yes", "off", "on", "false",
					     "true", "0",   "1",   NULL };
	int word = find_word(words, input->text);

	if (word < 0)
		return refuse(input, "it must be yes or no");
	*(bool *)input->field = word % 2;
	return true;
}

static bool parse_number(const struct conf_input *input)
{
	const struct conf_key *key = input->key;
	uint64_t number;

	if (!conf_parse_number(input->text, &number) || number < key->least || number > key->most)
		return refuse(input,
			      conf_printf(input->conf,
					  "it must be a whole number from %" PRIu64 " to %" PRIu64,
					  key->least, key->most));
	*(uint32_t *)input->field = (uint32_t)number;
	return true;
}

static bool parse_size(const struct conf_input *input)
{
	char least[CONF_SIZE_TEXT_BYTES], most[CONF_SIZE_TEXT_BYTES];
	uint64_t bytes;

	if (!conf_parse_size(input->text, &bytes))
		return refuse(input, "it must be a size, such as 4096, 64M or 1.5 GiB");
	if (bytes < input->key->least || bytes > input->key->most)
		return refuse(input, conf_printf(input->conf, "it must be from %s to %s",
						 conf_format_size(input->key->least, least),
						 conf_format_size(input->key->most, most)));
	*(uint64_t *)input->field = bytes;
	return true;
}

static bool parse_size_choice(const struct conf_input *input)
{
	uint64_t bytes, choice;

	if (!conf_parse_size(input->text, &bytes))
		return refuse_choice(input);
	for (const char *const *text = input->key->choices; *text; text++) {
		if (conf_parse_size(*text, &choice) && choice == bytes) {
			*(uint32_t *)input->field = (uint32_t)bytes;
			return true;
		}
	}
	return refuse_choice(input);
}

static bool has_control_character(const char *text)
{
	for (; *text; text++)
		if (iscntrl((uint8_t)*text))
			return true;
	return false;
}

/* Names become the names of folders. */
const char *conf_name_problem(const char *name)
{
	if (strlen(name) > CONF_MAX_NAME_BYTES)
		return "a name has at most 128 bytes";
	if (!text_is_utf8(name))
		return NOT_UTF8;
	if (*name == '.' || strchr(name, '/') || has_control_character(name))
		return "a name cannot start with '.', or hold '/' or a control character";
	return NULL;
}

static bool parse_name(const struct conf_input *input)
{
	return keep_text(input, conf_name_problem(input->text));
}

const char *conf_credential_problem(const char *text)
{
	if (strlen(text) > CONF_MAX_SECRET_BYTES)
		return "it is longer than the limit of 255 bytes";
	if (has_control_character(text))
		return "it must be one line, with no control character";
	return text_is_utf8(text) ? NULL : NOT_UTF8;
}

static bool parse_credential(const struct conf_input *input)
{
	return keep_text(input, conf_credential_problem(input->text));
}

static bool is_ascii(const char *text, uint64_t most_bytes)
{
	for (const char *at = text; *at; at++)
		if (*at < ' ' || *at > '~')
			return false;
	return *text && strlen(text) <= most_bytes;
}

bool conf_serial_is_valid(const char *serial)
{
	return is_ascii(serial, CONF_MAX_SERIAL_BYTES);
}

/* Its first digit names its kind, which fixes its length. */
static bool parse_naa(const struct conf_input *input)
{
	size_t digits = input->key->most;
	char kind = digits == 16 ? '3' : '6';

	if (*input->text == kind && strlen(input->text) == digits &&
	    strspn(input->text, "0123456789abcdefABCDEF") == digits)
		return keep_text(input, NULL);
	return refuse(input, conf_printf(input->conf, "it must be %zu hex digits, the first a %c",
					 digits, kind));
}

static bool parse_ascii(const struct conf_input *input)
{
	if (is_ascii(input->text, input->key->most))
		return keep_text(input, NULL);
	return refuse(input, conf_printf(input->conf,
					 "it must be 1 to %" PRIu64 " printable ASCII characters",
					 input->key->most));
}

static bool parse_iqn(const struct conf_input *input)
{
	if (!keep_text(input,
		       text_is_utf8(input->text) ? iscsi_name_problem(input->text) : NOT_UTF8))
		return false;
	for (char *at = *(char **)input->field; *at; at++)
		*at = (char)tolower((uint8_t)*at);
	return true;
}

const char *conf_resolve_path(struct conf *conf, struct conf_place place, const char *path)
{
	const char *slash = place.line ? strrchr(place.source, '/') : NULL;
	const char *home = getenv("HOME");

	if (home && !strncmp(path, "~/", 2))
		return conf_printf(conf, "%s%s", home, path + 1);
	if (!slash || *path == '/' || rbd_path_recognise(path))
		return conf_printf(conf, "%s", path);
	return conf_printf(conf, "%.*s/%s", (int)(slash - place.source), place.source, path);
}

static bool parse_path(const struct conf_input *input)
{
	const char *path = conf_resolve_path(input->conf, input->place, input->text);

	if (strlen(path) >= PATH_MAX)
		return refuse(input, "a path has at most 4095 bytes");
	/* Read in the wrong code page, it would name a new and empty disk. */
	if (input->place.line && !text_is_utf8(input->text) && access(path, F_OK))
		return refuse(input, NOT_UTF8);
	*(const char **)input->field = path;
	return true;
}

static bool parse_address(const struct conf_input *input)
{
	struct conf_address *address = conf_allocate(input->conf, sizeof(*address));

	if (!address_parse(input->text, CONF_ISCSI_PORT, &address->socket))
		return refuse(
			input,
			"it must be a numeric address with an optional port up to 65535, such as 0.0.0.0, 192.0.2.1:3260 or [::1]:3260");
	address->place = input->place;
	conf_append(input->conf, input->field, address);
	return true;
}

/* One address, or `off`. */
static bool parse_endpoint(const struct conf_input *input)
{
	struct conf_address *address = conf_allocate(input->conf, sizeof(*address));
	bool off = !strcasecmp(input->text, "off");

	if (!off && !address_parse(input->text, input->key->port, &address->socket))
		return refuse(
			input,
			conf_printf(
				input->conf,
				"it must be a numeric address with an optional port, such as 192.0.2.1:%u",
				input->key->port));
	address->place = input->place;
	*(struct conf_address **)input->field = off ? NULL : address;
	return true;
}

static bool parse_host(const struct conf_input *input)
{
	return keep_text(input, host_parse(input->text, (char[INET6_ADDRSTRLEN]){ 0 }));
}

static bool parse_mac(const struct conf_input *input)
{
	return keep_text(input, mac_parse(input->text, (char[MAC_TEXT_BYTES]){ 0 }));
}

static bool parse_allow(const struct conf_input *input)
{
	struct allow_entry *entry = conf_allocate(input->conf, sizeof(*entry));
	const char *problem =
		text_is_utf8(input->text) ? allow_parse(input->text, entry) : NOT_UTF8;

	if (problem)
		return refuse(input, problem);
	conf_append(input->conf, input->field, entry);
	return true;
}

const struct conf_type conf_type_address = { .parse = parse_address, .list = true };
const struct conf_type conf_type_allow = { .parse = parse_allow, .list = true };
const struct conf_type conf_type_choice = { .parse = parse_choice };
const struct conf_type conf_type_endpoint = { .parse = parse_endpoint };
const struct conf_type conf_type_host = { .text = true, .parse = parse_host };
const struct conf_type conf_type_mac = { .text = true, .parse = parse_mac };
const struct conf_type conf_type_flag = { .parse = parse_flag };
const struct conf_type conf_type_iqn = { .text = true, .parse = parse_iqn };
const struct conf_type conf_type_name = { .text = true, .parse = parse_name };
const struct conf_type conf_type_number = { .parse = parse_number };
const struct conf_type conf_type_path = { .text = true,
					  .parse = parse_path,
					  .syntax = CONF_SYNTAX_PATH };
const struct conf_type conf_type_secret = { .text = true,
					    .parse = parse_credential,
					    .syntax = CONF_SYNTAX_SECRET };
const struct conf_type conf_type_naa = { .text = true, .parse = parse_naa };
const struct conf_type conf_type_ascii = { .text = true,
					   .parse = parse_ascii,
					   .syntax = CONF_SYNTAX_TEXT };
const struct conf_type conf_type_size = { .parse = parse_size };
const struct conf_type conf_type_size_choice = { .parse = parse_size_choice };
const struct conf_type conf_type_user = { .text = true,
					  .parse = parse_credential,
					  .syntax = CONF_SYNTAX_TEXT };
