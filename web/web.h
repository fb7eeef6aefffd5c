/*
 * What deja's pages inline, so that they need no network: each is a file's text. A page adds its
 * own files with meson's `embed`, which names the array after the file.
 */
#pragma once

extern const char chart_min_js[]; /* Chart.js, from the system's package */
extern const char page_js[];
extern const char page_css[];
