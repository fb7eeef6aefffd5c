"""A page as headless Chromium shows it."""

import html
import os
import re
import shutil
import tempfile

import pytest

from .programs import run

FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
         "--disable-background-networking", "--disable-component-update",
         "--enable-logging=stderr", "--window-size=1200,900", "--dump-dom"]


class Page:
    """`markup` is the document after its scripts ran, less scripts and styles; `text` is its text.

    Loading fails on any script error, blocked request or other console message.
    """

    def __init__(self, url, *flags):
        chromium = shutil.which("chromium") or pytest.skip("chromium is not installed")
        as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
            done = run(chromium, *FLAGS, *flags, *as_root, f"--user-data-dir={profile}", url)
        assert [line for line in done.stderr.splitlines() if ":CONSOLE" in line] == []
        self.markup = re.sub(r"(?s)<(script|style)\b.*?</\1>", "", done.stdout)
        self.text = html.unescape(re.sub(r"<[^>]*>", "\n", self.markup))
