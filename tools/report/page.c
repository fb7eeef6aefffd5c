#include "tools/report/page.h"

#include <stdlib.h>
#include <string.h>

#include "tools/study/figures.h"
#include "web/web.h"

/* Made from the files beside this one. */
extern const char report_html[], report_js[];

static void write_answer(FILE *out, const json_t *answer)
{
	for (size_t i = 0; i < json_array_size(answer); i++) {
		const json_t *finding = json_array_get(answer, i);

		fprintf(out,
			"<div class=\"card finding\"><p class=\"topic\">%s</p><h2>%s</h2><p>%s</p></div>\n",
			figure_text(finding, "topic"), figure_text(finding, "headline"),
			figure_text(finding, "detail"));
	}
}

/* Without a '<', no name can end the script element or open a comment in it. */
static void write_data(FILE *out, const char *json)
{
	for (; *json; json++) {
		if (*json == '<')
			fputs("\\u003c", out);
		else
			putc(*json, out);
	}
}

/* Copies the template up to `mark`, and returns what follows that. */
static const char *copy_to(FILE *out, const char *from, const char *mark)
{
	const char *end = strstr(from, mark);

	fwrite(from, 1, (size_t)(end - from), out);
	return end + strlen(mark);
}

bool page_write(FILE *out, const json_t *report)
{
	char *json = json_dumps(report, JSON_COMPACT | JSON_REAL_PRECISION(12));
	const char *rest;

	if (!json)
		return false;
	rest = copy_to(out, report_html, "@STYLE@");
	fputs(page_css, out);
	rest = copy_to(out, rest, "@ANSWER@");
	write_answer(out, json_object_get(report, "answer"));
	rest = copy_to(out, rest, "@DATA@");
	write_data(out, json);
	rest = copy_to(out, rest, "@SCRIPTS@");
	fprintf(out, "%s\n%s\n%s%s", chart_min_js, page_js, report_js, rest);
	free(json);
	return true;
}
