#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include "conf/address.h"
#include "conf/conf.h"
#include "conf/value.h"

#define LUN "[lun a]\npath = a.img\n"

struct fixture {
	struct conf *conf;
	FILE *errors;
	char *messages;
	size_t message_bytes;
};

static int release(void **state)
{
	struct fixture *fixture = *state;

	if (!fixture)
		return 0;
	conf_destroy(fixture->conf);
	fclose(fixture->errors);
	free(fixture->messages);
	free(fixture);
	*state = NULL;
	return 0;
}

static struct conf *read_text(void **state, const char *text)
{
	struct fixture *fixture = calloc(1, sizeof(*fixture));
	char *copy = strdup(text);

	release(state);
	*state = fixture;
	fixture->errors = open_memstream(&fixture->messages, &fixture->message_bytes);
	fixture->conf = conf_create(fixture->errors);
	conf_read_text(fixture->conf, "absent/x.conf", copy);
	free(copy);
	return fixture->conf;
}

static const char *messages(void **state)
{
	struct fixture *fixture = *state;

	fflush(fixture->errors);
	return fixture->messages;
}

static struct conf *accepted(void **state, const char *text)
{
	struct conf *conf = read_text(state, text);

	if (!conf_finish(conf))
		fail_msg("%s\nwas refused: %s", text, messages(state));
	return conf;
}

static const struct conf_lun *lun_at(const struct conf *conf, size_t index)
{
	assert_true(index < conf->luns.count);
	return conf->luns.items[index];
}

static const char *listener(const struct conf *conf, size_t index, char text[ADDRESS_TEXT_BYTES])
{
	assert_true(index < conf->server.listen.count);
	return address_format(&((struct conf_address *)conf->server.listen.items[index])->socket,
			      text);
}

static void test_defaults(void **state)
{
	const struct conf *conf = accepted(state, LUN);
	char text[ADDRESS_TEXT_BYTES];

	assert_string_equal(listener(conf, 0, text), "127.0.0.1:3260");
	assert_int_equal(conf->cache.config.size_bytes, 256 << 20);
	assert_int_equal(conf->cache.config.block_bytes, 4096);
	assert_int_equal(conf->cache.config.index, CACHE_INDEX_CONTENT);
	assert_int_equal(conf->cache.config.policy, CACHE_POLICY_ARC);
	assert_int_equal(conf->nic.config.size_bytes, 32 << 20);
	assert_int_equal(conf->nic.config.placement, NIC_PLACEMENT_SLAP);
	assert_int_equal(conf->nic.config.mov_threshold, 4);
	assert_int_equal(lun_at(conf, 0)->write, CONF_WRITE_THROUGH);
	assert_int_equal(lun_at(conf, 0)->sector_bytes, 512);
	assert_false(lun_at(conf, 0)->read_only);
	assert_string_equal(lun_at(conf, 0)->target->iqn, "iqn.2026-01.local.deja:a");
}

static void test_any_case_indent_and_comments(void **state)
{
	const struct conf *conf = accepted(
		state,
		"; note\n  [ CACHE ] # x\n\tSize=1.5g;c\n  BLOCK : '512'\n  index = Address # c\n"
		"[Nic]\nplacement=LRU\n[LUN \"My disk\"]\n path = /a\n Write = BACK\n READ-ONLY = On\n"
		" sector = 4K\n serial = A#1 ; c");

	assert_int_equal(conf->cache.config.size_bytes, 1536 << 20);
	assert_int_equal(conf->cache.config.block_bytes, 512);
	assert_int_equal(conf->cache.config.index, CACHE_INDEX_ADDRESS);
	assert_int_equal(conf->nic.config.placement, NIC_PLACEMENT_LRU);
	assert_string_equal(lun_at(conf, 0)->section.name, "My disk");
	assert_int_equal(lun_at(conf, 0)->write, CONF_WRITE_BACK);
	assert_true(lun_at(conf, 0)->read_only);
	assert_int_equal(lun_at(conf, 0)->sector_bytes, 4096);
	assert_string_equal(lun_at(conf, 0)->serial, "A#1");
}

static void test_paths(void **state)
{
	static const char *const cases[][2] = {
		{ "a.img", "absent/a.img" },
		{ "/absent/d#1;2.img", "/absent/d#1;2.img" },
		{ "disk #2.img", "absent/disk #2.img" },
		{ "#2.img", "absent/#2.img" },
		{ "a.img   # the boot disk", "absent/a.img" },
		{ "\"a # b.img \" ; c", "absent/a # b.img " },
		{ "\u201cdonn\u00e9es.img\u201d", "absent/donn\u00e9es.img" },
		{ "it's=a:b.img", "absent/it's=a:b.img" },
	};
	char text[200];

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		snprintf(text, sizeof(text), "[lun a]\npath = %s", cases[i][0]);
		assert_string_equal(lun_at(accepted(state, text), 0)->path, cases[i][1]);
	}
}

static void test_long_names_and_values_are_whole(void **state)
{
	const struct conf *conf;
	char text[5000];

	snprintf(text, sizeof(text), "[lun %0128d]\npath = /%04000d", 7, 9);
	conf = accepted(state, text);
	assert_int_equal(strlen(lun_at(conf, 0)->section.name), 128);
	assert_int_equal(strlen(lun_at(conf, 0)->path), 4001);
}

static void test_numbers_and_groups(void **state)
{
	const struct conf *conf = accepted(
		state, "[target t]\n[target u]\n"
		       "[lun a]\npath=a\ntarget=t\nshare=x\n[lun b]\npath=b\ntarget=T\nnumber=0\n"
		       "[lun c]\npath=c\ntarget=u\nshare=y\n[lun d]\npath=d\ntarget=t\nshare=x\n");
	const unsigned numbers[] = { 1, 0, 0, 2 }, groups[] = { 1, 0, 2, 1 };

	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++) {
		assert_int_equal(lun_at(conf, i)->number, numbers[i]);
		assert_int_equal(lun_at(conf, i)->share_group, groups[i]);
	}
}

static void test_flags_replace_the_file(void **state)
{
	struct conf *conf = read_text(state, "[server]\nlisten = 1, [::1]\n[cache]\nsize=1M\n" LUN
					     "[lun b.c]\npath=b");
	char text[ADDRESS_TEXT_BYTES];

	assert_string_equal(listener(conf, 1, text), "[::1]:3260");
	assert_true(conf_set_flag(conf, "--listen", "server.listen", "localhost:5"));
	assert_true(conf_set(conf, "server.listen=::1"));
	assert_true(conf_set(conf, "cache.size=2M"));
	assert_true(conf_set(conf, "lun.write=back"));
	assert_true(conf_set(conf, "lun b.c.write=through"));
	assert_true(conf_finish(conf));
	assert_int_equal(conf->server.listen.count, 2);
	assert_string_equal(listener(conf, 0, text), "127.0.0.1:5");
	assert_int_equal(conf->cache.config.size_bytes, 2 << 20);
	assert_int_equal(lun_at(conf, 0)->write, CONF_WRITE_BACK);
	assert_int_equal(lun_at(conf, 1)->write, CONF_WRITE_THROUGH);
}

static void test_files_get_distinct_names(void **state)
{
	char *paths[] = { "x/Disk.img", "y/disk.raw", ".hidden", "caf\xe9.img" };
	const char *names[] = { "Disk", "disk-1", "disk-2", "disk-3" };
	struct conf *conf = read_text(state, "");

	conf_add_files(conf, paths, ARRAY_SIZE(paths));
	assert_true(conf_finish(conf));
	for (size_t i = 0; i < ARRAY_SIZE(paths); i++) {
		assert_string_equal(lun_at(conf, i)->section.name, names[i]);
		assert_int_equal(lun_at(conf, i)->number, i);
	}
}

static void test_faults_name_line_and_cause(void **state)
{
	static const char *const cases[][2] = {
		{ "", "x.conf: there is nothing to serve" },
		{ "size = 1M", ":1: expected a heading" },
		{ "[cache", ":1: a heading ends with ']'" },
		{ "[cahce]", ":1: unknown section 'cahce'; did you mean 'cache'?" },
		{ "[cache x]", ":1: [cache] takes no name" },
		{ "[lun]", ":1: [lun] needs a name" },
		{ "[lun ../x]", ":1: [lun ../x]: a name cannot" },
		{ "[cache]\n\nsize", ":3: expected KEY = VALUE" },
		{ "[cache]\nsize =", ":2: size has no value" },
		{ "[cache]\nsize = 1,5G", ":2: size = 1,5G: it must be a size" },
		{ "[cache]\nsize = 256", ":2: size = 256: it must be from 64 KiB to 1 TiB" },
		{ "[cache]\nsize = 16E", ":2: size = 16E: it must be a size" },
		{ "[cache]\nsize = \"1M", ":2: the opening \" needs a closing" },
		{ "[cache]\nsize=1M\nsize=2M", ":3: size was already set on line 2" },
		{ "[cache]\nblock = 1024", ":2: block = 1024: it must be 512 or 4096" },
		{ "[cache]\npolicy = fifo", ":2: policy = fifo: it must be lru, arc or s3fifo" },
		{ "[cache]\nlisten = 1", "it belongs in [server]" },
		{ "[nic]\nmov-threshold = 63",
		  ":2: mov-threshold = 63: it must be a whole number" },
		{ "[server]\nlisten = 1.2.3.4:65536", ":2: listen = 1.2.3.4:65536: it must be" },
		{ "[server]\nlisten = 0.0.0.0\n" LUN, ":3: target a would be open to all" },
		{ "[server]\nlisten = 9\nlisten = 9\n" LUN,
		  ":3: listening on 127.0.0.1:9 overlaps" },
		{ "[lun a]", ":1: LUN a needs `path" },
		{ "[lun a]\npath = # none", ":2: path has no value" },
		{ "[lun a]\npath = / #root", ":2: it is unclear whether '#root' is a comment" },
		{ "[lun a]\npath = caf\xe9", ":2: path = caf\\xe9: it is not UTF-8" },
		{ LUN "read_only = yes",
		  ":3: unknown key 'read_only' in [lun]; did you mean 'read-only'?" },
		{ LUN "size = 1000", ":3: size must be a multiple of the sector" },
		{ LUN "number = 16384",
		  ":3: number = 16384: it must be a whole number from 0 to 16383" },
		{ LUN "[lun A]", ":3: [lun a] is already on line 1" },
		{ LUN "target = t", ":3: there is no [target t]" },
		{ LUN "[target t]\n[target u]", ":1: there are several targets" },
		{ LUN "number=3\n[lun b]\npath=b\nnumber=3", ":6: LUN a already has number 3" },
		{ LUN "serial=s\n[lun b]\npath=b\nserial=s", ":6: LUN a has this serial too" },
		{ LUN "target=a b\n[target a b]\n[target a-b]",
		  ":5: targets a b and a-b are both called" },
		{ LUN "[target t]\niqn = disk", ":4: iqn = disk: an iSCSI name begins with" },
		{ LUN "[target t]\nallow = 10.0.0.0/33", ":4: allow = 10.0.0.0/33: a prefix" },
		{ LUN "[target t]\nchap-user = u", ":4: chap-user needs a chap-secret" },
		{ LUN "[discovery]\nchap-secret = s", ":4: this secret needs a chap-user" },
		{ LUN "[target t]\nchap-secret-file = s",
		  ":4: secret file absent/s: No such file" },
		{ LUN "[target t]\nmutual-user=u\nmutual-secret=s",
		  ":4: mutual CHAP needs a chap-user" },
		{ LUN "[target t]\nmutual-user=u\nmutual-secret=s\nchap-user=v\nchap-secret=s",
		  ":4: the mutual secret must differ" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		if (conf_finish(read_text(state, cases[i][0])) ||
		    !strstr(messages(state), cases[i][1]))
			fail_msg("%s\ngave: %s", cases[i][0], messages(state));
}

static void test_secrets_are_whole_and_never_shown(void **state)
{
	static const char *const faulty[] = {
		"chap-secret hunter2",	 "chap-secret hunter2=x",     "chap-secret =\nhunter2==",
		"chap-secrte = hunter2", "chap-secret = hunter2\xe9", "chap-secret = \"hunter2",
	};
	const struct conf *conf =
		accepted(state, LUN "[target t]\nchap-user=u\nchap-secret = #hunter2; a # b");
	char text[200];

	assert_string_equal(lun_at(conf, 0)->target->auth.chap.secret, "#hunter2; a # b");
	assert_non_null(strstr(messages(state), ":5: warning: what looks like a comment"));
	for (size_t i = 0; i < ARRAY_SIZE(faulty); i++) {
		snprintf(text, sizeof(text), LUN "[target t]\n%s", faulty[i]);
		assert_false(conf_finish(read_text(state, text)));
		assert_null(strstr(messages(state), "hunter2"));
	}
}

static void test_sizes(void **state)
{
	uint64_t bytes;

	(void)state;
	assert_true(conf_parse_size("64 MiB", &bytes) && bytes == 64 << 20);
	assert_true(conf_parse_size("0.5kb", &bytes) && bytes == 512);
	assert_false(conf_parse_size("-1", &bytes));
	assert_false(conf_parse_size("1.5", &bytes));
	assert_false(conf_parse_size("1MM", &bytes));
	assert_false(conf_parse_size("18446744073709551616", &bytes));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_teardown(test_defaults, release),
		cmocka_unit_test_teardown(test_any_case_indent_and_comments, release),
		cmocka_unit_test_teardown(test_paths, release),
		cmocka_unit_test_teardown(test_long_names_and_values_are_whole, release),
		cmocka_unit_test_teardown(test_numbers_and_groups, release),
		cmocka_unit_test_teardown(test_flags_replace_the_file, release),
		cmocka_unit_test_teardown(test_files_get_distinct_names, release),
		cmocka_unit_test_teardown(test_faults_name_line_and_cause, release),
		cmocka_unit_test_teardown(test_secrets_are_whole_and_never_shown, release),
		cmocka_unit_test(test_sizes),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
