"""The benchmark. Run it on an idle machine, apart from the tests; it prints Markdown.

    python -m tests.benchmark [PART ...] [--limit SECONDS]

Cases that derive from RTS-GMLC need the folder that FLEXDEMAND_DATA names, and are left out without it.
"""

import argparse
import os
import platform
import sys
from contextlib import nullcontext
from importlib.metadata import version
from itertools import chain
from math import inf
from statistics import geometric_mean

from tests.benchmark import cases, evaluation, fixed_time, growth, methods, releases
from tests.benchmark.cliffs import EDGES, shape_of
from tests.benchmark.design import compiled_model, expressions, searches
from tests.benchmark.methods import measured
from tests.benchmark.plants import rows as published_plants

DAYS = ["2020-01-27", "2020-05-13", "2020-08-05", "2020-10-28"]  # none is in the weeks that are learnt from
TARGETS = {  # market, days or seeds, scenarios, gap, seconds
    "rts24": ("rts24", DAYS, 1000, 0.005, 60),
    "rts24_fine": ("rts24", DAYS, 1000, 0.001, 120),
    **{
        f"rts24_{feature}": (f"rts24_{feature}", DAYS, 1000, 0.01, 120)
        for feature in ("requirement", "cvar", "link", "hook")
    },
    **{f"battery_{count}": ("battery", DAYS, count, 0.001, 60) for count in (20, 100, 400, 2000)},
    **{f"sector_{count}": ("sector", DAYS, count, 0.005, 60) for count in (200, 1000)},
    "rts24_cement": ("rts24_cement", DAYS, 1000, 0.005, 120),
    "processes": ("processes", range(1, 5), 3, 0.01, 30),
    "gmlc": ("gmlc", DAYS, 1000, 0.01, 600),
    "gmlc_starts": ("gmlc_starts", DAYS, 200, 0.01, 600),
    **{f"six_bus_{count}": ("six_bus", range(101, 105), count, 0.01, 30) for count in (4, 10, 30)},
    "scigrid_10": ("scigrid", range(1, 5), 10, 0.001, 300),
    "scigrid_100": ("scigrid", range(1, 5), 100, 0.01, 600),
    "new_wind": ("new_wind", range(20), 0, 0.01, 30),
    "new_wind_fine": ("new_wind", range(20), 0, 0.001, 120),
}
CLIFF_GAP = 0.01


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def number(value):
    return "none" if value is None else f"{value:,.2f}"


def mib(run):
    return f"{run['peak_mib']:,.0f}"


def seconds(run):
    return f"{'over ' if run['status'] == 'time_limit' else ''}{run['seconds']:.1f}"


def proven_gap(run):
    return f"{run['gap']:.2%}" if "gap" in run else ""


def compare(names, limit, hooks):
    """All stop at one absolute gap: 0.01% of the expected cost, or at the optimum on six buses."""
    labels, ratios, details = ["`clear`", *hooks], [], []
    header("case", "literal, s", *(cell for label in labels for cell in (f"{label}, s", "times faster")))
    for name in names:
        if (case := cases.case_named(name)) is None:
            continue
        size = 0 if name.startswith("six_bus") else measured(methods.clear, case, 1e-2, 0, None)["bound"]
        abs_gap = max(1e-4 * abs(size), 1e-3)
        ours = [measured(methods.clear, case, 0, abs_gap, limit)]
        ours += [measured(methods.plain_hook, case, abs_gap, limit, lean) for lean in hooks.values()]
        base = measured(methods.literal_model, case, abs_gap, limit)
        ratios.append([base["seconds"] / run["seconds"] for run in ours])
        timings = ((seconds(run), f"{ratio:.1f}") for run, ratio in zip(ours, ratios[-1], strict=True))
        row(f"`{name}`", seconds(base), *chain(*timings))
        figures = ((number(run["cost"]), number(run["bound"]), mib(run)) for run in (base, *ours[:2]))
        details.append([f"`{name}`", *chain(*figures)])
    means = (("", f"**{geometric_mean(column):.1f}**") for column in zip(*ratios, strict=True))
    row("geometric mean", "", *chain(*means))
    columns = ((f"{label}: cost", "bound", "peak MiB") for label in ("literal", *labels[:2]))
    header("case", *chain(*columns))
    for cells in details:
        row(*cells)


def speed(options):
    compare(cases.SPEED, options.limit, {"hook": False, "hook with lean options": True})


def variations(options):
    compare([f"variation_{seed}" for seed in range(1, 5)], options.limit, {})


def deterministic(options):
    if cases.data_folder():
        header("RTS-GMLC on 15 July, gap 0.01%", "s", "cost")
        for label, method in (
            ("`clear`", methods.deterministic_clear),
            ("`n.optimize()`", methods.deterministic_optimize),
        ):
            run = measured(method, 1e-4, options.limit)
            row(label, seconds(run), number(run["cost"]))


def large(options):
    header("case", "method", "gap asked", "s", "cost", "bound", "proven gap", "peak MiB")
    for name, gap in (("rts73_10", 0.01), ("rts73_50", 0.02)):
        if (case := cases.case_named(name)) is None:
            continue
        runs = {"`clear`": (methods.clear, case, gap, 0, options.limit)}
        if options.literal_on_large:
            runs["literal"] = (methods.literal_model, case, 0, options.limit)
        for label, arguments in runs.items():
            run = measured(*arguments)
            row(
                f"`{name}`",
                label,
                f"{gap:.0%}",
                seconds(run),
                number(run["cost"]),
                number(run["bound"]),
                proven_gap(run),
                mib(run),
            )


def scaling(_):
    header("scenarios", "snapshots", "building, s", "peak MiB allocated", "nonzeros")
    day = cases.case_named("rts24")
    for scenarios, days in ((10, 1), (30, 1), (100, 1), (10, 3), (10, 10)):
        case = cases.repeated(cases.with_scenarios(day, scenarios, 0), days)
        run = measured(methods.building, case)
        memory = measured(methods.building_memory, case)["allocated_mib"]
        row(scenarios, 24 * days, f"{run['seconds']:.1f}", f"{memory:.0f}", f"{run['nonzeros']:,}")


def overhead(_):
    header("call", "CPU s", "models built", "of that in PyPSA's `create_model`, s")
    for call, (seconds, builds, building) in fixed_time.run().items():
        row(call, f"{seconds:.1f}", builds, f"{building:.1f}")


def plants(_):
    header("plant", "s", "cost", "published cost")
    for plant, spent, cost, published in published_plants():
        row(plant, f"{spent:.1f}", number(cost), number(published))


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


def scenarios(options):
    if not cases.data_folder():
        return
    figures = "method", "status", "s", "first solution, s", "proven gap", "peak MiB"
    header("target", "day or seed", "code", *figures)
    with releases.package_of(options.beside) if options.beside else nullcontext() as earlier:
        for name in options.targets:
            market, variants, count, gap, limit = TARGETS[name]
            for variant in options.variants or variants:
                arguments = (market, variant, options.count or count, gap, limit)
                runs = {"this": releases.cleared(releases.ROOT, *arguments, options.workers)}
                if earlier:
                    runs[options.beside] = releases.cleared(earlier, *arguments)
                for code, run in runs.items():
                    first = [step["seconds"] for step in run.get("history", []) if step["objective"] < inf]
                    times = (f"{s[0]:.0f}" if s else "" for s in ([run["seconds"]], first))
                    ending = run.get("method", ""), run["status"]
                    row(f"`{name}`", variant, code, *ending, *times, proven_gap(run), mib(run))


def cliffs(options):
    """Worst first: no solution, then by how far the gap is missed, then by time."""
    runs = {}
    for seed in options.seeds:
        arguments = (seed, CLIFF_GAP, options.limit, options.workers)
        runs[seed] = run = releases.cleared(releases.ROOT, *arguments, module="cliffs")
        print(f"seed {seed}: {run['status']} in {run['seconds']:.0f} s", file=sys.stderr)

    def badness(seed):
        run = runs[seed]
        return run["status"] != "optimal", max(run.get("gap", inf), CLIFF_GAP), run["seconds"]

    header("seed", "market", "variables", "method", "status", "s", "proven gap", "peak MiB")
    for seed in sorted(runs, key=badness, reverse=True):
        run = runs[seed]
        ending = run.get("variables", ""), run.get("method", ""), run["status"], f"{run['seconds']:.0f}"
        row(seed, shape_of(seed), *ending, proven_gap(run), mib(run))


def journey(_):
    if cases.data_folder():
        runs = [measured(growth.journey, count) for count in (1000, 10_000)]
        header("step on `rts24`", "1,000 scenarios, s", "10,000, s")
        for step in runs[0]["steps"]:
            row(step, *(f"{run['steps'][step]:.1f}" for run in runs))
        row("peak MiB", *map(mib, runs))


def workers(_):
    if cases.data_folder():
        header("workers", "whole call, s", "dispatching, s", "cost")
        runs = [measured(growth.dispatching, count) for count in (1, 2)]
        for count, run in enumerate(runs, 1):
            row(count, f"{run['seconds']:.0f}", f"{run['dispatch']:.0f}", number(run["cost"]))
        print(f"\nSerial share, by Amdahl's law: {2 * runs[1]['seconds'] / runs[0]['seconds'] - 1:.0%}")


def design(options):
    compiled = compiled_model(cases.case_named("rts24_no_industry_reserve"))
    header("step", "done by", "s")
    for label, spent in zip(("linopy", "`Linear`"), expressions(compiled), strict=True):
        row("one constraint of three variables", label, f"{spent:.4f}")
    labels = ("HiGHS", "our presolve and lazy rows, then HiGHS", "those and our tree")
    for label, spent in zip(labels, searches(compiled, 24.0, options.limit), strict=True):
        row("the search", label, f"{spent:.1f}")


SMALL = (speed, variations, deterministic, large, scaling, plants, evaluating, overhead, design)
PARTS = {part.__name__: part for part in (*SMALL, scenarios, cliffs, journey, workers)}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all but the last 4")
    parser.add_argument("--limit", type=float, default=600, help="seconds for each solve")
    parser.add_argument("--literal-on-large", action="store_true", help="try the literal model on 73 buses")
    chosen = parser.add_argument_group("for the part scenarios")
    chosen.add_argument("--targets", nargs="+", choices=TARGETS, default=list(TARGETS))
    chosen.add_argument("--variants", nargs="+", help="other days or seeds")
    chosen.add_argument("--count", type=int, help="another number of scenarios")
    chosen.add_argument("--workers", type=int, default=os.cpu_count())
    chosen.add_argument("--beside", metavar="COMMIT", help="also run each market on that commit")
    parser.add_argument_group("for the part cliffs, which takes --workers too").add_argument(
        "--seeds", nargs="+", type=int, default=range(2 * len(EDGES)), help="by default one for each side"
    )
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    packages = ", ".join(f"{name} {version(name)}" for name in ("highspy", "pypsa", "linopy"))
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, {packages}")
    for name in options.parts or [part.__name__ for part in SMALL]:
        PARTS[name](options)


if __name__ == "__main__":
    main()
