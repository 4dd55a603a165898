"""The chart of docs/benchmarks.md."""

from pathlib import Path


def draw(rows: list[dict], file: Path) -> None:
    import matplotlib
    from matplotlib.figure import Figure

    rows = sorted(rows, key=lambda row: row["Speed-up"])
    figure = Figure((8.5, 1.2 + 0.2 * len(rows)), layout="constrained")
    ax, jobs = figure.subplots(), range(len(rows))
    scripts = [row["R script (s)"] / row["Second run (s)"] for row in rows]
    ax.plot([row["Speed-up"] for row in rows], jobs, "o", label="compiled, over the fastest peer")
    ax.plot(scripts, jobs, "x", label="second run of the script, over R's")
    ax.axvline(1, color="black", linewidth=0.8)
    ax.set_yticks(jobs, [row["Job"] for row in rows], fontsize="small")
    ax.set(xscale="log", xlabel="times as fast", ylim=(-0.7, len(rows) - 0.3))
    ax.xaxis.set_minor_formatter("")
    ax.set_xticks(ticks := [0.5, 1, 2, 5, 10, 20], map(str, ticks))
    ax.grid(color="#eeeeee")
    figure.legend(loc="outside upper right", ncols=2, frameon=False, fontsize="small")
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": ""}):
        figure.savefig(file, metadata={"Date": None})
