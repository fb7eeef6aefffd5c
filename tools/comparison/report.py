"""From samples to medians and verdicts, and from those to text and Markdown."""

import statistics
from typing import Any

from .measures import Sample
from .rows import Goal, Row
from .targets import Side

Json = dict[str, Any]


def summarise_side(samples: list[Sample]) -> Json:
    values = [sample.value for sample in samples]
    median = statistics.median(values)
    return {
        "median": median,
        "spread": (max(values) - min(values)) / median if median else 0,
        "samples": values,
        "details": {key: statistics.median(sample.details[key] for sample in samples)
                    for key in samples[0].details},
    }


def judge(goal: Goal, sides: Json) -> Json:
    """`value` and `met` are None where a side was not measured; `met` also with no bound."""
    value = sides.get(goal.side.name, {}).get("median")
    if goal.against and value is not None:
        other = sides.get(goal.against.name, {}).get("median")
        value = value / other if other else None
    met = None
    if value is not None and goal.at_least is not None:
        met = value >= goal.at_least
    if value is not None and goal.at_most is not None:
        met = value <= goal.at_most
    return {"side": goal.side.name, "against": goal.against and goal.against.name, "value": value,
            "at_least": goal.at_least, "at_most": goal.at_most, "met": met}


def summarise(row: Row, samples: dict[Side, list[Sample]], failures: dict[Side, str]) -> Json:
    """A side that failed in any round has no figure."""
    sides = {side.name: summarise_side(samples[side])
             for side in row.sides if samples.get(side) and side not in failures}
    return {"name": row.name, "group": row.group, "title": row.title, "unit": row.unit,
            "sides": sides, "goals": [judge(goal, sides) for goal in row.goals],
            "failures": {side.name: cause for side, cause in failures.items()}}


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def figure(row: Json, name: str) -> str:
    if side := row["sides"].get(name):
        spread = f" ({side['spread']:.0%})" if len(side["samples"]) > 1 else ""
        return number(side["median"]) + spread
    return "failed" if name in row["failures"] else ""


def verdict(goal: Json) -> str:
    """The ratio, if the goal has one; then the bound and whether it is met."""
    def shown(value: float) -> str:
        if not goal["against"]:
            return number(value)
        return f"{value:.1%}".replace(".0%", "%") if as_share else f"{number(value)}×"

    if goal["value"] is None:
        return ""
    as_share = goal["against"] in ("null", "fio") or (goal["at_least"] or 1) < 1
    parts = [shown(goal["value"])] if goal["against"] else []
    if goal["met"] is not None:
        bound = shown(goal["at_least"]) if goal["at_least"] else f"≤ {shown(goal['at_most'])}"
        parts.append(f"goal {bound}: {'met' if goal['met'] else 'MISSED'}")
    return ", ".join(parts)


def text(rows: list[Json]) -> str:
    lines = []
    for row in rows:
        lines.append(f"{row['name']}: {row['title']} [{row['unit']}]")
        for name, side in row["sides"].items():
            cpu_us = side["details"].get("cpu_us") if row["group"] != "scale" else None
            cpu = f"  {number(cpu_us)} us of CPU a request" if cpu_us else ""
            lines.append(f"  {name:20}{figure(row, name):>18}{cpu}")
        lines += [f"  {name}: FAILED: {cause}" for name, cause in row["failures"].items()]
        lines += [f"  => {' / '.join(filter(None, [goal['side'], goal['against']]))}: {said}"
                  for goal in row["goals"] if (said := verdict(goal))]
    met = [goal["met"] for row in rows for goal in row["goals"] if goal["met"] is not None]
    return "\n".join([*lines, "", f"Medians (spread). {sum(met)} of {len(met)} goals met.", ""])


def table(head: list[str], body: list[list[str]]) -> str:
    lines = [head, ["---"] * len(head), *body] if body else []
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def speed_cells(row: Json) -> list[str]:
    cells = [f"{row['title']} ({row['unit']})", figure(row, "dejad")]
    for goal in row["goals"]:
        shown = figure(row, goal["against"])
        label = f"{goal['against']}: " if shown and goal["against"] in ("null", "fio") else ""
        cells += [label + shown, verdict(goal)]
    return cells + [""] * (6 - len(cells))


def markdown(document: Json) -> str:
    rows, machine = document["rows"], document["machine"]
    parts = [
        f"{machine['cpu']}, {machine['cores']} cores, Linux {machine['kernel']}, "
        f"{machine['file_system']}. Medians of {document['rounds']} rounds of "
        f"{document['seconds']:g} s, with the spread in brackets.\n",
        table(["Work", "dejad", "tgt", "Against tgt", "Limit", "Against the limit"],
              [speed_cells(row) for row in rows if row["group"] == "speed"]),
        table(["Work", "dejad", "`index = address`", "Against it", "No NIC tier", "Against it"],
              [speed_cells(row) for row in rows if row["group"] == "features"]),
        table(["Measure", "Of", "Figure", "Against the first, or the goal"],
              [["" if index else f"{row['title']} ({row['unit']})", goal["side"],
                figure(row, goal["side"]), verdict(goal)]
               for row in rows if row["group"] not in ("speed", "features")
               for index, goal in enumerate(row["goals"])]),
    ]
    return "\n".join(filter(None, parts))
