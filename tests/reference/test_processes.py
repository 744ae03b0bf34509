"""The oracle's industry against enumeration of every plan, with the rules stated in plain words."""

from itertools import combinations, pairwise, product

import numpy as np
import pytest

from tests.reference.literal import solve
from tests.reference.one_bus import one_bus
from tests.reference.random_cases import PLANT_EXTRAS, Draw, random_industry

PERIODS = 4


def span(blocks):
    active = np.flatnonzero(blocks)
    return range(active[0], active[-1] + 1)


def obeys_own_rules(process, blocks):
    running = span(blocks)
    within = [blocks[t] for t in running]
    may_pause = process["interruptible"] or "profile" in process
    return (
        within == process.get("profile", within)
        and (may_pause or 0 not in within)
        and np.all(np.less_equal(blocks, process.get("max_blocks") or np.inf))
        and all(count == 0 or count >= process.get("min_blocks", 1) for count in blocks)
        and len(running) <= (process["max_hours"] or PERIODS)
        and running.start >= process.get("earliest_start", 0)
        and running.stop <= process.get("deadline", PERIODS)
    )


def placements(process):
    candidates = product(range(process["blocks"] + 1), repeat=PERIODS)
    return [b for b in candidates if sum(b) == process["blocks"] and obeys_own_rules(process, b)]


def in_order(first, second, gaps):
    idle = span(second).start - span(first).stop
    return gaps["min_gap"] <= idle and (gaps["max_gap"] is None or idle <= gaps["max_gap"])


def occupied(process, blocks):
    periods = np.flatnonzero(blocks) if process["interruptible"] else span(blocks)
    return set(product(process.get("equipment", []), periods))


def consumption(industry, processes, plan):
    return sum(p["block_mw"] * np.array(plan[p["name"]]) for p in processes) + industry["base_load"]


def plans(industry, processes):
    links = [(a["name"], b["name"], b) for group in industry["groups"] for a, b in pairwise(group)]
    links += [(link["name"], p["name"], link) for p in processes for link in p.get("after", [])]
    for choice in product(*map(placements, processes)):
        plan = {p["name"]: blocks for p, blocks in zip(processes, choice, strict=True)}
        if (
            all(in_order(plan[first], plan[second], gaps) for first, second, gaps in links)
            and not any(a & b for a, b in combinations(map(occupied, processes, choice), 2))
            and np.all(consumption(industry, processes, plan) <= industry.get("max_power", np.inf))
        ):
            yield plan


def cheapest(case):
    """Try every schedule with every plan for each of the two scenarios."""
    (industry,), (unit,), (farm,), (load,) = (case[key] for key in ("industries", "units", "wind", "loads"))
    processes = [process for group in industry["groups"] for process in group]
    feasible = list(plans(industry, processes))
    mw = np.array([[p["block_mw"] * np.array(plan[p["name"]]) for p in processes] for plan in feasible])
    demand = mw.sum(axis=1) + industry["base_load"]
    first, second = (
        (np.maximum(demand + load["mw"] - wind, 0) * unit["blocks"][0][1] - demand * industry["utility"]).sum(
            1
        )
        for wind in farm["mw"].values()
    )
    operation = (first[:, None] + second[None, :]) / 2
    return min((operation + reserve_cost(industry, scheduled, mw)).min() for scheduled in mw)


def reserve_cost(industry, scheduled, mw):
    """What it costs to keep each pair of plans open, given the schedule."""
    less = np.maximum(scheduled - np.minimum(mw[:, None], mw[None, :]), 0)
    more = np.maximum(np.maximum(mw[:, None], mw[None, :]) - scheduled, 0)
    in_span = np.array([[t in span(row) for t in range(PERIODS)] for row in scheduled])
    held = {"up": less, "down": more * in_span, "non_spinning": more * ~in_span}
    return sum(
        np.where(amount.any(axis=(2, 3)), np.inf, 0)
        if industry[kind] is None
        else (amount * industry[kind]).sum(axis=(2, 3))
        for kind, amount in held.items()
    )


def plant_case(seed, extras):
    draw = Draw(seed, PERIODS)
    wind = {"one": draw.series(0, 50), "other": draw.series(0, 50)}
    industry = random_industry(seed, PERIODS, extras) | {"bus": "a"}
    return one_bus(draw.series(5, 15), draw.series(20, 90), wind, industries=[industry])


@pytest.mark.parametrize(
    "extras", [(), *((name,) for name in PLANT_EXTRAS), tuple(PLANT_EXTRAS)], ids="+".join
)
@pytest.mark.slow
def test_optimum_is_the_cheapest_plan(extras):
    cases = [plant_case(seed, extras) for seed in range(6 if extras else 15)]
    assert [solve(case).cost for case in cases] == pytest.approx([cheapest(case) for case in cases], abs=1e-3)


@pytest.mark.parametrize("rule", PLANT_EXTRAS)
def test_each_rule_matters_in_those_cases(rule):
    def without_rule(case):
        (industry,) = case["industries"]
        for item in [industry, *(process for group in industry["groups"] for process in group)]:
            if item.pop(rule, None) and rule == "profile":
                item["interruptible"] = True
        return case

    assert any(
        cheapest(without_rule(plant_case(seed, [rule]))) < cheapest(plant_case(seed, [rule])) - 1e-3
        for seed in range(6)
    )
