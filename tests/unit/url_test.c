#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include "tools/url.h"

static void good_urls_are_split_and_their_secrets_wiped(void **state)
{
	static const char *const cases[][6] = {
		{ "iscsi://host/iqn.a:b/0", "iscsi://host:3260/iqn.a:b/0", "", "", "", "" },
		{ "ISCSI://[::1]:99/t/16383", "iscsi://[::1]:99/t/16383", "", "", "", "" },
		{ "iscsi://u:hush@h/t/1", "iscsi://h:3260/t/1", "u", "hush", "", "" },
		{ "iscsi://iqn.a:b%hush@/%?:x@h/t/1", "iscsi://h:3260/t/1", "iqn.a:b", "hush@/%?:x",
		  "", "" },
		{ "iscsi://u%hush@h/t/1?target_user=m&target_password=hush@/2",
		  "iscsi://h:3260/t/1", "u", "hush", "m", "hush@/2" },
	};

	(void)state;
	for (size_t i = 0; i < sizeof(cases) / sizeof(*cases); i++) {
		char *text = strdup(cases[i][0]);
		struct url url;

		assert_null(url_parse(&url, text));
		assert_string_equal(url.shown, cases[i][1]);
		assert_string_equal(url.chap.user, cases[i][2]);
		assert_string_equal(url.chap.secret, cases[i][3]);
		assert_string_equal(url.mutual.user, cases[i][4]);
		assert_string_equal(url.mutual.secret, cases[i][5]);
		assert_null(strstr(text, "hush"));
		free(text);
	}
}

static void bad_urls_get_their_cause(void **state)
{
	static const char *const cases[][2] = {
		{ "", "not an iSCSI URL" },
		{ "iscsi://", "needs a target name and a LUN" },
		{ "iscsi://h/t", "needs a target name and a LUN" },
		{ "iscsi://h//0", "target name is malformed" },
		{ "iscsi://h/t/", "end in a LUN" },
		{ "iscsi://h/t/16384", "end in a LUN" },
		{ "iscsi:///t/0", "no host" },
		{ "iscsi://::1/t/0", "brackets" },
		{ "iscsi://[::1/t/0", "closing" },
		{ "iscsi://h:0/t/0", "port" },
		{ "iscsi://h:65536/t/0", "port" },
		{ "iscsi://u%hush/t/0", "host is malformed" },
		{ "iscsi://u@h/t/0", "a user and a secret" },
		{ "iscsi://h/t/0?colour=red", "takes only" },
		{ "iscsi://u%s@h/t/0?target_user=m", "both" },
		{ "iscsi://h/t/0?target_user=m&target_password=s", "initiator's" },
	};
	char text[512];
	struct url url;

	(void)state;
	for (size_t i = 0; i < sizeof(cases) / sizeof(*cases); i++) {
		const char *wrong;

		snprintf(text, sizeof(text), "%s", cases[i][0]);
		wrong = url_parse(&url, text) ?: "accepted";
		if (!strstr(wrong, cases[i][1]))
			fail_msg("%s: %s", cases[i][0], wrong);
	}
	snprintf(text, sizeof(text), "iscsi://u%%%0256d@h/t/0", 0);
	assert_non_null(strstr(url_parse(&url, text), "longer than"));
}

static void the_environment_fills_in_credentials(void **state)
{
	char text[] = "iscsi://given@h/t/0";
	struct url url;

	(void)state;
	setenv("LIBISCSI_CHAP_USERNAME", "other", 1);
	setenv("LIBISCSI_CHAP_PASSWORD", "hush", 1);
	assert_null(url_parse(&url, text));
	assert_string_equal(url.chap.user, "given");
	assert_string_equal(url.chap.secret, "hush");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(good_urls_are_split_and_their_secrets_wiped),
		cmocka_unit_test(bad_urls_get_their_cause),
		cmocka_unit_test(the_environment_fills_in_credentials),
	};

	clearenv();
	return cmocka_run_group_tests(tests, NULL, NULL);
}
