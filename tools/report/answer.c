#include "tools/report/answer.h"

#include "tools/study/figures.h"

/* Takes the two strings. */
static json_t *finding(const char *topic, json_t *headline, json_t *detail)
{
	return json_pack("{ss so so}", "topic", topic, "headline", headline, "detail", detail);
}

static uint64_t counter(const json_t *run, const char *name)
{
	return figure_get(json_object_get(run, "total"), name);
}

static const json_t *side(const json_t *trials, const char *technique, const char *which)
{
	return json_object_get(json_object_get(json_object_get(trials, "techniques"), technique),
			       which);
}

static const json_t *curve(const json_t *trials, const char *index)
{
	return json_object_get(json_object_get(trials, "curves"), index);
}

#define HITS_TEXT(run) SHARE_TEXT(counter(run, "read_hits"), counter(run, "read_blocks"))

static json_t *memory_finding(const json_t *trials)
{
	const json_t *chosen = json_object_get(trials, "chosen");
	const json_t *least = json_array_get(json_object_get(curve(trials, "content"), "runs"), 0);
	uint64_t size_bytes = figure_get(chosen, "size_bytes");
	uint64_t best_hits = figure_get(trials, "best_read_hits");

	if (!best_hits)
		return finding(
			"Memory", json_string("More cache would not help this workload"),
			json_sprintf("%s, so no size of cache gets a read hit. The other "
				     "figures are for %s.",
				     counter(chosen, "read_blocks")
					     ? "It reads nothing that it read or wrote before"
					     : "It has no reads",
				     SIZE_TEXT(size_bytes)));
	return finding(
		"Memory",
		json_sprintf("This workload needs %s %s of cache",
			     size_bytes == figure_get(least, "size_bytes") ? "at most" : "about",
			     SIZE_TEXT(size_bytes)),
		json_sprintf("That serves %s of the blocks read from memory. No larger cache "
			     "serves more than %s.",
			     HITS_TEXT(chosen),
			     SHARE_TEXT(best_hits, counter(chosen, "read_blocks"))));
}

static json_t *content_headline(const json_t *trials)
{
	uint64_t content = figure_get(curve(trials, "content"), "needed_bytes");
	uint64_t address = figure_get(curve(trials, "address"), "needed_bytes");
	uint64_t ours = counter(side(trials, "content", "on"), "backend_write_bytes");
	uint64_t theirs = counter(side(trials, "content", "off"), "backend_write_bytes");

	if (content && address > content)
		return json_sprintf("Content indexing saves %s of the memory",
				    SHARE_TEXT(address - content, address));
	if (ours < theirs - theirs / 100)
		return json_sprintf("Content indexing saves %s of the disk writes",
				    SHARE_TEXT(theirs - ours, theirs));
	return json_string("Content indexing saves little here");
}

static json_t *content_finding(const json_t *trials)
{
	const json_t *on = side(trials, "content", "on"), *off = side(trials, "content", "off");
	uint64_t address_bytes = figure_get(curve(trials, "address"), "needed_bytes");
	char reads[200] = "", writes[200] = "";

	if (json_is_null(on))
		return finding(
			"Content", json_string("Content results are unavailable"),
			json_string("The trace does not say what its blocks hold, so each "
				    "counts as unique. One recorded with trace = hashes does."));
	if (address_bytes)
		snprintf(
			reads, sizeof(reads),
			"An ordinary cache, indexed by address, needs %s; in %s it serves %s of the "
			"blocks read. ",
			SIZE_TEXT(address_bytes), SIZE_TEXT(figure_get(off, "size_bytes")),
			HITS_TEXT(off));
	if (counter(on, "write_blocks"))
		snprintf(writes, sizeof(writes),
			 "%s of the blocks written are found to change nothing, and skip the disk.",
			 SHARE_TEXT(counter(on, "silent_writes"), counter(on, "write_blocks")));
	else
		snprintf(writes, sizeof(writes), "The trace has no writes.");
	return finding("Content", content_headline(trials), json_sprintf("%s%s", reads, writes));
}

static json_t *nic_finding(const json_t *trials)
{
	const json_t *slap = side(trials, "slap", "on");
	uint64_t baseline = counter(slap, "pci_baseline_bytes"), bytes = counter(slap, "pci_bytes");

	return finding("PCI bus",
		       bytes < baseline - baseline / 1000
			       ? json_sprintf("SLAP saves %s of the PCI traffic",
					      SHARE_TEXT(baseline - bytes, baseline))
			       : json_string("SLAP saves no PCI traffic here"),
		       json_sprintf("With %s of NIC memory, %s cross the bus, against %s with none "
				    "and %s with LRU placement. These figures are modelled.",
				    SIZE_TEXT(figure_get(slap, "nic_size_bytes")), SIZE_TEXT(bytes),
				    SIZE_TEXT(baseline),
				    SIZE_TEXT(counter(side(trials, "slap", "off"), "pci_bytes"))));
}

json_t *answer_json(const json_t *trials)
{
	return json_pack("[ooo]", memory_finding(trials), content_finding(trials),
			 nic_finding(trials));
}
