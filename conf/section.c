/* Finding sections and keys by name, and giving keys their values. */
#include <ctype.h>
#include <string.h>

#include "conf/keys.h"

enum { WORD_BYTES = 32, NEAR_EDITS = 2 };

/* Keeps the known word that is fewest edits away from an unknown one. */
struct guess {
	const char *word;
	const char *nearest; /* NULL if none is near */
	unsigned edits;
};

static unsigned count_edits(const char *word, const char *known)
{
	size_t length = strlen(word);
	unsigned row[WORD_BYTES];

	if (length >= WORD_BYTES)
		return WORD_BYTES;
	for (unsigned i = 0; i <= length; i++)
		row[i] = i;
	for (; *known; known++) {
		unsigned diagonal = row[0]++;

		for (size_t i = 1; i <= length; i++) {
			unsigned replaced = diagonal + (tolower((uint8_t)word[i - 1]) != *known);

			diagonal = row[i];
			row[i] = MIN(replaced, MIN(row[i], row[i - 1]) + 1);
		}
	}
	return row[length];
}

static void consider(struct guess *guess, const char *known)
{
	unsigned edits = count_edits(guess->word, known);
	bool part = strlen(guess->word) > NEAR_EDITS && edits < WORD_BYTES &&
		    (strcasestr(known, guess->word) || strcasestr(guess->word, known));

	if ((edits <= NEAR_EDITS || part) && (!guess->nearest || edits < guess->edits)) {
		guess->nearest = known;
		guess->edits = edits;
	}
}

const struct conf_kind *conf_find_kind(struct conf *conf, struct conf_place place, const char *name)
{
	struct guess guess = { .word = name };
	const char *all = NULL;

	for (const struct conf_kind *kind = conf_kinds; kind->name; kind++)
		if (!strcasecmp(name, kind->name))
			return kind;
	for (const struct conf_kind *kind = conf_kinds; kind->name; kind++) {
		consider(&guess, kind->name);
		all = all ? conf_printf(conf, "%s, %s", all, kind->name) : kind->name;
	}
	if (guess.nearest)
		conf_error(conf, place, "unknown section '%s'; did you mean '%s'?", name,
			   guess.nearest);
	else
		conf_error(conf, place, "unknown section '%.64s'; the sections are %s", name, all);
	return NULL;
}

static const struct conf_key *key_named(const struct conf_kind *kind, const char *name)
{
	for (const struct conf_key *key = kind->keys; key->name; key++)
		if (!strcasecmp(name, key->name))
			return key;
	return NULL;
}

static const char *advise_on_key(struct conf *conf, const struct conf_kind *kind, const char *name)
{
	struct guess guess = { .word = name };
	const char *all = NULL;

	for (const struct conf_kind *other = conf_kinds; other->name; other++)
		if (key_named(other, name))
			return conf_printf(conf, "it belongs in [%s]", other->name);
	for (const struct conf_key *key = kind->keys; key->name; key++) {
		consider(&guess, key->name);
		all = all ? conf_printf(conf, "%s, %s", all, key->name) : key->name;
	}
	if (guess.nearest)
		return conf_printf(conf, "did you mean '%s'?", guess.nearest);
	return conf_printf(conf, "its keys are %s", all);
}

const struct conf_key *conf_find_key(struct conf *conf, struct conf_place place,
				     const struct conf_kind *kind, const char *name)
{
	const struct conf_key *key = key_named(kind, name);
	/* Only the first word is shown: in a line that lacks its `=`, the rest may be a secret. */
	int shown = (int)MIN(strcspn(name, " \t"), WORD_BYTES);

	if (!key)
		conf_error(conf, place, "unknown key '%.*s%s' in [%s]; %s", shown, name,
			   name[shown] ? "..." : "", kind->name, advise_on_key(conf, kind, name));
	return key;
}

static struct conf_place *key_place(const struct conf_section *section, const struct conf_key *key)
{
	return (struct conf_place *)&section->key_places[key - section->kind->keys];
}

bool conf_is_set(const struct conf_section *section, const char *key)
{
	return key_place(section, key_named(section->kind, key))->source;
}

struct conf_place conf_place_of(const struct conf_section *section, const char *key)
{
	struct conf_place place = *key_place(section, key_named(section->kind, key));

	return place.source ? place : section->place;
}

/* Items from one source add up. Flags replace a file's, and either replaces the default. */
static bool assign_list(struct conf_input *input, struct conf_place earlier)
{
	char *rest = conf_printf(input->conf, "%s", input->text);
	struct conf_list *list = input->field;
	bool good = true, any = false;

	if (!earlier.source || !earlier.line != !input->place.line)
		list->count = 0;
	for (; (input->text = strtok_r(rest, ", \t", &rest)); any = true)
		good &= input->key->type->parse(input);
	return any ? good
		   : conf_error(input->conf, input->place, "%s has no value", input->key->name);
}

bool conf_assign(struct conf *conf, struct conf_place place, struct conf_section *section,
		 const struct conf_key *key, const char *text)
{
	struct conf_input input = { conf, key, place, text, (char *)section + key->offset_bytes };
	struct conf_place earlier = *key_place(section, key);

	*key_place(section, key) = place;
	if (!*text)
		return conf_error(conf, place, "%s has no value; give it one, or leave it out",
				  key->name);
	if (key->type->list)
		return assign_list(&input, earlier);
	if (earlier.line && place.line)
		return conf_error(conf, place, "%s was already set on line %u; keep one of them",
				  key->name, earlier.line);
	return key->type->parse(&input);
}

void conf_init_section(struct conf *conf, struct conf_section *section,
		       const struct conf_kind *kind)
{
	section->kind = kind;
	section->name = "";
	for (const struct conf_key *key = kind->keys; key->name; key++)
		if (key->preset)
			conf_assign(conf, (struct conf_place){ 0 }, section, key, key->preset);
}

struct conf_section *conf_find_section(struct conf *conf, const char *kind, const char *name)
{
	return (struct conf_section *)conf_claim(conf, NULL, "section %s %s", kind, name);
}

static bool may_add(struct conf *conf, struct conf_place place, const struct conf_kind *kind,
		    const char *name)
{
	const struct conf_list *list = (void *)((char *)conf + kind->offset_bytes);
	const struct conf_section *twin = conf_find_section(conf, kind->name, name);
	const char *problem = conf_name_problem(name);

	if (!*name)
		return conf_error(conf, place, "[%s] needs a name, as in [%s first]", kind->name,
				  kind->name);
	if (problem)
		return conf_error(conf, place, "[%s %.64s]: %s", kind->name, name, problem);
	if (twin)
		return conf_error(conf, place,
				  "[%s %s] is already on line %u; give each its own name",
				  kind->name, twin->name, twin->place.line);
	if (list->count == CONF_MAX_SECTIONS)
		return conf_error(conf, place, "more than the limit of %d [%s] sections",
				  CONF_MAX_SECTIONS, kind->name);
	return true;
}

struct conf_section *conf_open_section(struct conf *conf, struct conf_place place,
				       const struct conf_kind *kind, const char *name)
{
	void *home = (char *)conf + kind->offset_bytes;
	struct conf_section *section;

	if (!kind->named_bytes && *name) {
		conf_error(conf, place, "[%s] takes no name", kind->name);
		return NULL;
	}
	if (!kind->named_bytes)
		return home;
	if (!may_add(conf, place, kind, name))
		return NULL;
	section = conf_allocate(conf, kind->named_bytes);
	conf_init_section(conf, section, kind);
	section->name = conf_printf(conf, "%s", name);
	section->place = place;
	conf_claim(conf, section, "section %s %s", kind->name, name);
	conf_append(conf, home, section);
	return section;
}

void conf_imply_target(struct conf *conf)
{
	const struct conf_section *lun = conf->luns.count ? conf->luns.items[0] : NULL;

	if (lun && !conf->targets.count)
		conf_open_section(conf, lun->place, conf_find_kind(conf, lun->place, "target"),
				  lun->name);
}
