"""The Markdown tables of the comparison with peers."""

import math
import statistics
from typing import Any

from bench.cases import CASES, N_LAMBDAS, UNTUNED_CASES
from bench.measure import figure, markdown
from bench.peers import PEERS, TOOLS

OURS = "fusedlogit"
_CLASSIFICATION = "wdbc small wide gwas tall leukemia phoneme srbct primary_cancers".split()
_MEANS = [_CLASSIFICATION, ["small", "wide", "leukemia"], ["cox", "linear"], [*UNTUNED_CASES]]


def render(results: dict[str, Any]) -> str:
    """Every table that the results have figures for."""
    order = [name for name in dict.fromkeys([*CASES, *results]) if name in results]
    results = {name: results[name] for name in order}
    sections = {
        "10-fold cross-validation over 100 λ, after compilation (seconds)": _times(results, "cv"),
        "One path of 100 λ, after compilation (seconds)": _times(results, "path"),
        "Speed-up over the fastest peer (geometric mean)": _means(results),
        "Objective above the best of all tools, at the worst λ": _gaps(results),
        "From process start to the first result (seconds)": _heaviest(results, "first_call"),
        "Peak memory of the process (MB)": _heaviest(results, "peak_mb"),
        "Versions and hardware": _versions(results),
    }
    return "\n\n".join(
        f"### {title}\n\n{markdown(rows)}" for title, rows in sections.items() if rows
    )


def seconds(record: dict[str, Any], field: str = "seconds") -> Any:
    """A figure of a run, or why there is none."""
    if "over" in record:
        return f"stopped at {figure(float(record['over']))} s"
    if "error" in record:
        return "failed"
    return "not run" if "skipped" in record else record.get(field)


def worst_gaps(curves: list[tuple[str, list[float]]]) -> dict[str, float]:
    """Each tool's objective above the best of all tools, at its worst λ."""
    gaps: dict[str, float] = {}
    for tool, curve in curves:
        for index, value in enumerate(curve):
            values = [other[index] for _, other in curves if index < len(other)]
            best = min(filter(math.isfinite, values), default=math.nan)
            gap = (value - best) / max(1, abs(best)) if math.isfinite(value) else math.inf
            gaps[tool] = max(gaps.get(tool, 0.0), gap)
    return gaps


def speed_up(ours: dict[str, Any], rivals: dict[str, dict[str, Any]]) -> tuple[str, float] | None:
    """The fastest rival, and its time over ours. One that was stopped counts at its limit."""
    times = {name: run.get("seconds") or run.get("over") for name, run in rivals.items()}
    known = {name: time for name, time in times.items() if time}
    if not known or "seconds" not in ours:
        return None
    fastest = min(known, key=known.__getitem__)
    return fastest, known[fastest] / ours["seconds"]


def ratio_cell(ratio: float, rival: dict[str, Any]) -> str:
    """A speed-up, which is only a lower bound over a rival that was stopped."""
    return ("> " if "over" in rival else "") + figure(ratio)


def _records(entry: dict[str, Any], task: str) -> dict[str, dict[str, Any]]:
    tools = entry["tools"]
    return {name: tools[name][task] for name in TOOLS if task in tools.get(name, {})}


def _ratio(entry: dict[str, Any], task: str, others: list[str]) -> float | None:
    """The time of the fastest of `others` over ours."""
    times = {
        name: run["seconds"] for name, run in _records(entry, task).items() if "seconds" in run
    }
    rivals = [times[name] for name in others if name in times]
    return min(rivals) / times[OURS] if rivals and OURS in times else None


def _times(results: dict[str, Any], task: str) -> list[dict[str, Any]]:
    tools = [t for t in TOOLS if any(t in _records(entry, task) for entry in results.values())]
    rows = []
    for name, entry in results.items():
        if records := _records(entry, task):
            product = _ratio(entry, task, ["product"])
            rows.append(
                {"Case": name, "n × p": "{:,} × {:,}".format(*entry["shape"])}
                | {tool: seconds(records.get(tool, {})) for tool in tools}
                | {
                    "Speed-up": _ratio(entry, task, PEERS),
                    "Ours / product": product and 1 / product,
                }
            )
    return rows


def _means(results: dict[str, Any]) -> list[dict[str, Any]]:
    rows = []
    for names in _MEANS:
        row: dict[str, Any] = {"Cases": ", ".join(names)}
        for task, title in (("cv", "CV"), ("path", "Path")):
            ratios = {name: _ratio(results[name], task, PEERS) for name in names if name in results}
            known = {name: ratio for name, ratio in ratios.items() if ratio}
            if len(known) == len(names):  # a mean over some of the cases would mislead
                worst = min(known, key=known.__getitem__)
                row[title] = statistics.geometric_mean(known.values())
                row[f"{title}, worst case"] = f"{figure(known[worst])} ({worst})"
        if len(row) > 1:
            rows.append(row)
    return rows


def _gaps(results: dict[str, Any]) -> list[dict[str, Any]]:
    rows = []
    for name, entry in results.items():
        curves = [
            (tool, run["objectives"])
            for task in ("path", "cv")
            for tool, run in _records(entry, task).items()
            if "objectives" in run
        ]
        gaps = worst_gaps(curves)
        row = {"Case": name} | {tool: f"{gap:.0e}" if gap else "0" for tool, gap in gaps.items()}
        for tool, curve in curves:
            if len(curve) < N_LAMBDAS:
                row[tool] = f"{gaps.get(tool, math.nan):.0e} (only {len(curve)} λ)"
        if curves:
            rows.append(row)
    return rows


def _heaviest(results: dict[str, Any], field: str) -> list[dict[str, Any]]:
    """One field of each case's cross-validation, or of its path where that is all there is."""
    rows = []
    for name, entry in results.items():
        records = _records(entry, "cv")
        row: dict[str, Any] = {"Case": name if records else f"{name} (path)"}
        if field == "peak_mb":
            row["Data"] = entry["megabytes"]
        for tool, record in (records or _records(entry, "path")).items():
            if tool != "product":
                row[tool] = seconds(record, field)
        rows.append(row)
    return rows


def _versions(results: dict[str, Any]) -> list[dict[str, Any]]:
    seen = dict.fromkeys(
        (tool, run["version"], run["device"], run["machine"])
        for entry in results.values()
        for task in ("path", "cv")
        for tool, run in _records(entry, task).items()
        if "version" in run
    )
    return [dict(zip(("Tool", "Version", "Device", "Machine"), row, strict=True)) for row in seen]
