"""Print `N passed, N failed, N skipped` for the results folder that tests/run fills.

A case that ran in several builds counts once, with its worst outcome. A stage that failed
with no failing case to show for it, such as lint or a build, counts as one failure.
"""

import sys
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

# A case that only one build can run has still been run.
SKIPPED, PASSED, FAILED = range(3)


def outcome(case):
    if case.find("failure") is not None or case.find("error") is not None:
        return FAILED
    return PASSED if case.find("skipped") is None else SKIPPED


def outcomes(results):
    worst = {}
    unexplained = {path.stem for path in results.glob("*.failed")}
    for report in results.glob("*.xml"):
        for case in ElementTree.parse(report).iter("testcase"):
            name = (case.get("classname"), case.get("name"))
            worst[name] = max(worst.get(name, SKIPPED), outcome(case))
            if outcome(case) == FAILED:
                unexplained.discard(report.stem)
    return worst | {("stage", stage): FAILED for stage in unexplained}


def main(results):
    cases = outcomes(results)
    for name in sorted(name for name in cases if cases[name] == FAILED):
        print("failed:", *name)
    count = Counter(cases.values())
    print(f"{count[PASSED]} passed, {count[FAILED]} failed, {count[SKIPPED]} skipped")
    return 1 if count[FAILED] else 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
