"""The benchmark. Run it on an idle machine, apart from the tests; it prints Markdown.

    python -m tests.benchmark [PART ...] [--literal-limit SECONDS]

Cases that derive from RTS-GMLC need the folder that FLEXDEMAND_DATA names, and are left out without it.
"""

import argparse
import os
import platform
from importlib.metadata import version
from statistics import geometric_mean

from tests.benchmark import cases, evaluation, methods
from tests.benchmark.methods import measured

TIME_LIMIT = 600


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def number(value):
    return "none" if value is None else f"{value:,.2f}"


def seconds(run):
    return f"{'over ' if run['status'] == 'time_limit' else ''}{run['seconds']:.1f}"


def compare(names, literal_limit, with_hook):
    """All stop at one absolute gap: 0.01% of the expected cost, or at the optimum on six buses."""
    header(
        *(
            "case",
            "literal, s",
            "`clear`, s",
            "times faster",
            *(("hook, s", "times faster") if with_hook else ()),
        ),
        *("literal cost", "literal bound", "`clear` cost", "`clear` bound", "peak MiB, literal / `clear`"),
    )
    ratios = []
    for name in names:
        if (case := cases.case_named(name)) is None:
            continue
        size = 0 if name.startswith("six_bus") else measured(methods.clear, case, 1e-2, 0, None)["bound"]
        abs_gap = max(1e-4 * abs(size), 1e-3)
        ours = [measured(methods.clear, case, 0, abs_gap, TIME_LIMIT)]
        ours += [measured(methods.plain_hook, case, abs_gap, TIME_LIMIT)] if with_hook else []
        base = measured(methods.literal_model, case, abs_gap, literal_limit)
        ratios.append([base["seconds"] / run["seconds"] for run in ours])
        timings = [
            cell
            for run, ratio in zip(ours, ratios[-1], strict=True)
            for cell in (seconds(run), f"{ratio:.1f}")
        ]
        values = [number(run[key]) for run in (base, ours[0]) for key in ("cost", "bound")]
        row(
            f"`{name}`",
            seconds(base),
            *timings,
            *values,
            f"{base['peak_mib']:.0f} / {ours[0]['peak_mib']:.0f}",
        )
    means = [
        cell for column in zip(*ratios, strict=True) for cell in ("", f"**{geometric_mean(column):.1f}**")
    ]
    row("geometric mean", "", *means, *[""] * 5)


def speed(options):
    compare(cases.SPEED, options.literal_limit, with_hook=True)


def variations(options):
    compare([f"variation_{seed}" for seed in range(1, 5)], options.literal_limit, with_hook=False)


def deterministic(_):
    if cases.data_folder():
        header("RTS-GMLC on 15 July, gap 0.01%", "s", "cost")
        for label, method in (
            ("`clear`", methods.deterministic_clear),
            ("`n.optimize()`", methods.deterministic_optimize),
        ):
            run = measured(method, 1e-4, TIME_LIMIT)
            row(label, seconds(run), number(run["cost"]))


def large(options):
    header("case", "method", "gap asked", "s", "cost", "bound", "proven gap", "peak MiB")
    for name, gap in (("rts73_10", 0.01), ("rts73_50", 0.02)):
        if (case := cases.case_named(name)) is None:
            continue
        runs = {"`clear`": (methods.clear, case, gap, 0, TIME_LIMIT)}
        if options.literal_limit:
            runs["literal"] = (methods.literal_model, case, 0, options.literal_limit)
        for label, arguments in runs.items():
            run = measured(*arguments)
            proven = f"{run['gap']:.2%}" if "gap" in run else ""
            row(
                f"`{name}`",
                label,
                f"{gap:.0%}",
                seconds(run),
                number(run["cost"]),
                number(run["bound"]),
                proven,
                f"{run['peak_mib']:.0f}",
            )


def scaling(_):
    header("scenarios", "snapshots", "building, s", "added MiB", "nonzeros")
    day = cases.case_named("rts24")
    for scenarios, days in ((10, 1), (30, 1), (100, 1), (10, 3), (10, 10)):
        run = measured(methods.building, cases.repeated(cases.with_scenarios(day, scenarios, 0), days))
        row(scenarios, 24 * days, f"{run['seconds']:.1f}", f"{run['added_mib']:.0f}", f"{run['nonzeros']:,}")


def evaluating(_):
    run = evaluation.run()
    header(
        "scenarios of `rts24`",
        "`evaluate`, s",
        "a model for each, s (estimated)",
        "times faster",
        "largest difference in cost",
    )
    row(
        *(run["scenarios"], f"{run['seconds']:.1f}", f"{run['rebuilding_seconds_estimated']:.0f}"),
        *(f"{run['speed_up']:.0f}", f"{run['largest_cost_difference']:.2g}"),
    )


PARTS = {part.__name__: part for part in (speed, variations, deterministic, large, scaling, evaluating)}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument(
        "--literal-limit", type=float, default=TIME_LIMIT, help="0 leaves it out of the part 'large'"
    )
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    packages = ", ".join(f"{name} {version(name)}" for name in ("highspy", "pypsa", "linopy"))
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, {packages}")
    for name in options.parts or PARTS:
        PARTS[name](options)


if __name__ == "__main__":
    main()
