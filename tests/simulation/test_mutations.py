"""The simulation must bite: with any one of these safeguards removed, it has to fail."""

import pytest

from harness.programs import BUILD, ROOT, SANITIZED, run

MUTATIONS = {
    "byte comparison": (
        "cache/content.c", "content_if_equal(volume, data, id))", "content_hold(cache, id))"),
    "NIC invalidation": (
        "nicsim/nicsim.c", "bool dropped = drop_old(volume, event);", "bool dropped = false;"),
    "flush of a silent FUA write": (
        "cache/write.c", "request->needs_sync |= address->state != ADDRESS_CLEAN;", ""),
    "storing dirty data under a silent FUA write": (
        "cache/write.c", "!(address_is_dirty(address) || volume->sync.recovering)", "true"),
    "forgetting after a failed write": (
        "cache/write.c", "writeback_distrust(volume, address);", ";"),
    "doubt after a failed write": (
        "cache/write.c", "return sync_trusts_store(volume);", "return true;"),
    "writing again after a failed flush": (
        "cache/sync.c", "sync->needed = sync->recovering = true;", "sync->needed = true;"),
    "waiting for write-back in flight": (
        "cache/writeback.c", "if (oldest > request->cursor)", "if (oldest)"),
    "clearing the map after a failed write": (
        "cache/map.c", "request->op == CACHE_WRITE && request->error &&", "false &&"),
    "saving no map of a volume with dirty data": (
        "cache/map.c", "|| !is_settled(volume)", ""),
    "dropping a map that cannot be written": (
        "cache/pager.c", 'pager_drop(volume, "it could not be written");', ";"),
    "erasing stored pages under a discard": (
        "cache/pager_walk.c", "first < end ?", "false ?"),
    "the checksum of a page": (
        "cache/map_page.c", "!memcmp(page->checksum, &checksum, sizeof(checksum))", "true"),
    "the position of a page": (
        "cache/map_page.c", "le64toh(page->number) == number", "true"),
    "share groups of digests": (
        "cache/digest.c", "content_at(cache, id)->share_group == volume->config.share_group",
        "true"),
    "checking a replica": (
        "cache/detour.c", "digest_equal(&digest, expected)", "true"),
    "share groups": (
        "cache/content.c", "content->share_group == volume->config.share_group", "true"),
}


def compiled(source, output):
    run("cc", "-O1", "-D_GNU_SOURCE", f"-I{ROOT}", "-c", source, "-o", output)
    return output


@pytest.fixture(scope="module")
def simulation_objects(tmp_path_factory):
    folder = tmp_path_factory.mktemp("objects")
    return [compiled(ROOT / f"tests/simulation/{name}.c", folder / f"{name}.o")
            for name in ("simulation", "model", "audit", "remembering", "memory_store")]


def simulate(folder, objects, text):
    """Run the simulation with `text` in place of the library's file of the same functions."""
    source = folder / "mutant.c"
    source.write_text(text)
    flags = ["-fsanitize=address,undefined"] if SANITIZED else []
    run("cc", *flags, *objects, compiled(source, folder / "mutant.o"),
        BUILD / "nicsim/libnicsim.a", BUILD / "cache/libcache.a", "-lxxhash", "-lcrypto",
        "-o", folder / "mutant")
    return run(folder / "mutant", 1, 1500, status=None)


@pytest.mark.slow
@pytest.mark.parametrize("safeguard", MUTATIONS)
def test_simulation_fails_without(safeguard, simulation_objects, tmp_path):
    name, old, new = MUTATIONS[safeguard]
    text = (ROOT / name).read_text()
    assert text.count(old) == 1, f"{name} has changed: update the mutation"
    done = simulate(tmp_path, simulation_objects, text.replace(old, new))
    assert done.returncode != 0
    assert "broke a promise" in done.stderr or "audit" in done.stderr, done.stderr
    print(done.stderr)
