"""deja report: the answer is right, and the page shows it."""

import random
import re

import pytest

from harness import DEJA, MiB, run
from harness.browser import Page
from workloads import BLOCK, figures, fiu_line, msr_line, refusal, save

MARKUP = "</script><img/src=x><!--&amp;"


def clones(folder, name="trace.txt"):
    """Four devices with the same 1.25 MiB, read six times over, then written back unchanged."""
    blocks = [(device, block) for device in range(4) for block in range(320)]
    random.Random(1).shuffle(blocks)
    uses = [(op, *each) for op in "RRRRRRW" for each in blocks]
    return save(folder, [fiu_line(op, block, block, device, i * 10**6, MARKUP)
                         for i, (op, device, block) in enumerate(uses)], name)


def test_the_answer_is_what_the_workload_must_give(tmp_path):
    got = figures("report", clones(tmp_path), "--set=cache.policy=lru", "--set=cache.group=0")
    curves = got["simulation"]["curves"]
    assert (curves["content"]["needed_bytes"], curves["address"]["needed_bytes"]) == (
        1.5 * MiB, 6 * MiB)
    memory, content, bus = got["answer"]
    assert memory["headline"] == "This workload needs about 1.5 MiB of cache"
    assert content["headline"] == "Content indexing saves 75.0% of the memory"
    assert "100.0% of the blocks written" in content["detail"]
    slap = got["simulation"]["techniques"]["nic"]["on"]["total"]
    saved = 1 - slap["pci_bytes"] / slap["pci_baseline_bytes"]
    assert saved > 0.5 and bus["headline"] == f"SLAP saves {saved:.1%} of the PCI traffic"


def test_its_figures_are_those_of_sim_and_stats(tmp_path):
    trace = clones(tmp_path)
    got = figures("report", trace, "--set", "nic.size=512K")
    assert got["stats"] == figures("trace", "stats", trace)
    runs = got["simulation"]["curves"]["content"]["runs"]
    sizes = ",".join(str(each["size_bytes"]) for each in runs)
    simulated = figures("sim", trace, "--size", sizes, "--nic", "512K")["runs"]
    assert [each["total"] for each in runs] == [each["total"] for each in simulated]
    techniques = got["simulation"]["techniques"]
    size = got["simulation"]["chosen"]["size_bytes"]
    for policy in "arc", "s3fifo":
        [alone] = figures("sim", trace, "--size", size, "--nic", "512K", "--policy", policy)["runs"]
        assert techniques[policy]["on"]["total"] == alone["total"]


def test_a_pipe_in_and_a_pipe_out(tmp_path):
    page = run(DEJA, "report", "-", "-o", "-", input=clones(tmp_path).read_text()).stdout
    assert page.startswith("<!doctype html>") and page.endswith("</html>\n")
    assert "of the memory</h2>" in page and MARKUP not in page
    assert not re.search(r"<(script|link|img)[^>]*\b(src|href)=", page)


def shown(trace):
    run(DEJA, "report", trace, "-o", trace.parent / "report.html")
    page = Page((trace.parent / "report.html").as_uri())
    assert not re.search(r"NaN|undefined|null|Infinity", page.text)
    assert "Busiest initiators or processes" in page.text or "Devices" in page.text
    return page


@pytest.mark.slow
def test_the_page_draws_its_charts_and_keeps_names_as_text(tmp_path):
    page = shown(clones(tmp_path, "<b>bold"))
    charts = re.findall(r'<canvas[^>]* aria-label="([^"]*)"[^>]* width="[1-9]', page.markup)
    assert len(charts) == 11
    assert all(re.fullmatch(r".+ \(.+\) against .+ \(.+\)", axes) for axes in charts)
    assert page.text.index("needs about") < page.text.index("Hit ratio")
    assert re.search(r"What each technique gains.*Reads that wait.*ARC.*Groups", page.text, re.S)
    assert MARKUP in page.text and "<b>bold" in page.text
    assert not re.search(r"<(img|b)\b", page.markup)
    assert str(tmp_path) not in (tmp_path / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("lines, words", [
    ([msr_line("W", 0, BLOCK, host="<img/src=x>")], ["It has no reads", "<img/src=x>"]),
    ([f"{key}\n" for key in range(0, 900, 3)], ["It reads nothing that", "would not help"]),
], ids=["one-write", "keys"])
def test_a_trace_with_little_to_tell_says_so(tmp_path, lines, words):
    page = shown(save(tmp_path, lines))
    for expected in ["Content results are unavailable", *words]:
        assert expected in page.text
    assert "<img" not in page.markup


@pytest.mark.slow
def test_a_script_error_would_be_noticed(tmp_path):
    with pytest.raises(AssertionError, match="ReferenceError"):
        Page(save(tmp_path, ["<script>missing()</script>"], "bad.html").as_uri())


def test_a_failure_leaves_files_as_they_were(tmp_path):
    trace = save(tmp_path, [fiu_line("R", 1, 1)])
    old = save(tmp_path, ["the last report"], "old.html")
    assert "is no web page" in refusal("report", trace, "-o", trace)
    assert "No such file" in refusal("report", trace, "-o", tmp_path / "missing/report.html")
    assert "No space left" in refusal("report", trace, "-o", "/dev/full")
    assert "bad.txt:2" in refusal("report", save(tmp_path, [fiu_line("R", 1, 1), "?\n"], "bad.txt"),
                                  "-o", old)
    assert "-o report.html" in refusal("report", trace, status=2)
    assert "one value" in refusal("report", trace, "-o", old, "--set", "nic.size=1M,2M", status=2)
    assert "deja sim" in refusal("report", trace, "--json", "--set=cache.policy=optimal", status=2)
    assert (trace.read_text(), old.read_text()) == (fiu_line("R", 1, 1), "the last report")
