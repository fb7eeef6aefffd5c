"""The Debian package, built once a run from a clone of the working tree."""

import functools
import os
import shutil

import pytest

from .programs import ROOT, run


def built_package(tmp_path_factory):
    """The .deb. Beside it is `clone`, with its build in build-deb."""
    return build_in(tmp_path_factory.getbasetemp() / "package")


@functools.cache
def build_in(folder):
    if not shutil.which("dh"):
        pytest.skip("debhelper is not installed")
    git = ["git", "--git-dir", folder / "deja.git", "--work-tree", ROOT,
           "-c", "user.name=test", "-c", "user.email=test@deja.invalid"]
    run("git", "init", "--bare", folder / "deja.git")
    run(*git, "add", ".", cwd=ROOT)
    run(*git, "commit", "-m", "The working tree")
    run("git", "clone", f"file://{folder}/deja.git", folder / "clone")
    run("dpkg-buildpackage", "--build=binary", "--no-sign", cwd=folder / "clone", timeout=1500,
        env={**os.environ, "DEB_BUILD_OPTIONS": "noautodbgsym", "DEB_CFLAGS_APPEND": "-g0"})
    [package] = folder.glob("*.deb")
    return package
