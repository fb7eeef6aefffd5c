#include "target/admin/monitor.h"

#include "conf/value.h"
#include "target/admin/figures.h"
#include "target/admin/metrics.h"
#include "web/web.h"

/* Made from the file beside this one. */
extern const char monitor_js[];

#define PAGE                                                                               \
	"<!doctype html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n"              \
	"<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"       \
	"<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; "      \
	"script-src 'unsafe-inline'; style-src 'unsafe-inline'; connect-src 'self'; "      \
	"img-src data:\">\n"                                                               \
	"<link rel=\"icon\" href=\"data:,\"><title>deja</title><style>%s</style></head>\n" \
	"<body><main><noscript><p>This page needs JavaScript.</p></noscript></main>\n"     \
	"<script>%s\n%s\n%s</script></body></html>\n"

static void get_page(void *daemon, const struct http_request *request, struct http_reply *reply)
{
	(void)daemon;
	(void)request;
	reply->content_type = "text/html; charset=utf-8";
	fprintf(reply->body, PAGE, page_css, chart_min_js, page_js, monitor_js);
}

static void get_figures(void *daemon, const struct http_request *request, struct http_reply *reply)
{
	uint64_t first;
	json_t *figures;

	if (!conf_parse_number(request->rest, &first) || first > UINT32_MAX) {
		reply->status = HTTP_NOT_FOUND;
		fputs("The figures start at /figures/0.\n", reply->body);
		return;
	}
	figures = figures_json(daemon, first);
	reply->content_type = "application/json";
	json_dumpf(figures, reply->body, JSON_COMPACT);
	json_decref(figures);
}

static void get_metrics(void *daemon, const struct http_request *request, struct http_reply *reply)
{
	(void)daemon;
	(void)request;
	reply->content_type = "text/plain; version=0.0.4; charset=utf-8";
	reply->more = metrics_write_part;
}

const struct http_route monitor_routes[] = {
	{ "/", false, get_page },
	{ "/figures/", true, get_figures },
	{ "/metrics", false, get_metrics },
	{ 0 },
};
