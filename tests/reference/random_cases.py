"""Small seeded cases that, between them, use every feature of the paper and those beyond it.

Each industry is drawn around a hidden plan (blocks by period, for each process) that all its rules admit.
So the rules can be tight without making the case infeasible.
"""

from random import Random

import numpy as np

BUSES = ["a", "b", "c"]


def random_case(seed, *, extras=(), scenarios=None):
    """A neutral case. `extras` are names from `EXTRAS`; they alter the case that the seed gives without."""
    if unknown := set(extras) - set(EXTRAS):
        raise ValueError(f"unknown extras: {sorted(unknown)}")
    draw = Draw(seed, periods=Random(f"{seed} periods").choice([4, 4, 4, 5, 5, 5, 6, 7]))
    scenarios = scenarios or (draw.randint(2, 3) if draw.periods <= 5 else 2)  # keeps the literal model quick
    weights = draw.sample(range(1, 8 + scenarios), scenarios)
    probabilities = {f"s{i + 1}": weight / sum(weights) for i, weight in enumerate(weights)}
    case = {
        "periods": draw.periods,
        "probabilities": probabilities,
        "spinning_minutes": draw.choice([10, 15, 30]),
        "non_spinning_minutes": draw.choice([20, 30]),
        "value_of_lost_load": draw.price(*draw.choice([(100, 150), (300, 1000)])),
        "spillage_cost": draw.choice([0, draw.price(5, 60)]),
        "fixed_commitment": draw.chance(0.3),
        "buses": list(BUSES),
        "lines": _lines(draw),
        "units": [
            _unit(draw, "G1", "a", 120, 20, was_on=True),
            _unit(draw, "G2", "b", 80, 40, was_on=draw.chance(0.5)),
            _unit(draw, "G3", "c", 40, 60, was_on=draw.chance(0.4)),
        ],
        "wind": [_farm(draw, f"Wind {i + 1}", probabilities) for i in range(draw.choice([1, 1, 2]))],
        "loads": [{"name": f"Load {bus}", "bus": bus, "mw": draw.series(25, 65)} for bus in "bc"],
        "lses": [_lse(draw, "LSE")] if draw.chance(0.8) else [],
        "industries": [random_industry(seed, draw.periods, extras)],
    }
    for name, add in MARKET_EXTRAS.items():
        if name in extras:
            add(Draw(f"{seed} {name}", draw.periods), case)
    return case


class Draw(Random):
    def __init__(self, seed, periods):
        super().__init__(seed)
        self.periods = periods

    def chance(self, probability):
        return self.random() < probability

    def series(self, low, high):
        return [self.randint(low, high) for _ in range(self.periods)]

    def price(self, low, high):
        return self.series(low, high) if self.chance(0.4) else self.randint(low, high)

    def offer(self, high, missing=0.2):
        return None if self.chance(missing) else self.price(0, high)


def _lines(draw):
    ends = ["ab", "bc", "ac"] + ["ab"] * draw.chance(0.2)
    return [
        {"from": a, "to": b, "x": draw.choice([0.05, 0.1, 0.2]), "limit": draw.choice([35, 50, 70, 200])}
        for a, b in ends
    ]


def _unit(draw, name, bus, p_max, price, *, was_on):
    p_min = draw.choice([0, p_max // 8, p_max // 4])
    hourly_ramp = p_max * draw.choice([0.3, 0.5, 1, 3])
    return {
        "name": name,
        "bus": bus,
        "p_max": p_max,
        "p_min": p_min,
        "min_up": draw.randint(1, 4),
        "min_down": draw.randint(1, 4),
        "ramp_up": hourly_ramp / 60,
        "ramp_down": hourly_ramp * draw.choice([1, 2]) / 60,
        "p_before": draw.randint(p_max // 3, p_max // 2) if was_on else 0,
        "hours_before": draw.choice([1, 1, 2, 5]) * (1 if was_on else -1),
        "start_up_cost": draw.choice([0, 100, 400]),
        "shut_down_cost": draw.choice([0, 50]),
        "stand_by_cost": draw.choice([0, 0, 40]),
        "blocks": _blocks(draw, p_max, price),
        "up": draw.offer(12),
        "down": draw.offer(12),
        "non_spinning": draw.offer(6, missing=0.4),
    }


def _blocks(draw, p_max, price):
    """One to three convex blocks that fill the unit in every period."""
    count = draw.randint(1, 3)
    sizes = [np.array(draw.price(p_max // 5, p_max // 3)) for _ in range(count - 1)]
    sizes.append(np.array(p_max - sum(sizes)))
    prices = [np.array(draw.price(price - 8, price + 8))]
    for _ in range(count - 1):
        prices.append(prices[-1] + draw.price(0, 10))
    return [[size.tolist(), price.tolist()] for size, price in zip(sizes, prices, strict=True)]


def _farm(draw, name, scenarios):
    capacity = draw.choice([40, 60])
    mw = {s: draw.series(0, capacity) for s in scenarios}
    farm = {"name": name, "bus": draw.choice(BUSES), "capacity": capacity, "mw": mw}
    if len(mw) == 1:  # the package schedules wind that is certain only up to what is available
        (farm["max_schedule"],) = mw.values()
    return farm


def _lse(draw, name):
    return {
        "name": name,
        "bus": draw.choice(BUSES),
        "p_min": draw.price(0, 12),
        "p_max": draw.price(15, 28),
        "utility": draw.price(20, 60),
        "up": draw.offer(12),
        "down": draw.offer(12),
    }


def random_industry(seed, periods, extras=()):
    """An industry of one to three processes, and those that the extras bring along."""
    draw, plan = Draw(f"{seed} industry", periods), {}
    lengths = draw.choice([[1], [1], [2], [2], [3], [1, 1], [2, 1]])
    industry = {
        "name": "Plant",
        "bus": draw.choice(BUSES),
        "base_load": draw.price(0, 8),
        # A flat utility leaves many plans nearly tied, which is slow to solve with several processes.
        "utility": 150 if lengths == [1] and draw.chance(0.6) else draw.series(90, 190),
        "up": draw.offer(4),
        "down": draw.offer(4),
        "non_spinning": draw.offer(4),
        "groups": [_chain(draw, f"P{g + 1}", length, plan) for g, length in enumerate(lengths)],
    }
    for name, add in PLANT_EXTRAS.items():
        if name in extras:
            add(Draw(f"{seed} {name}", periods), industry, plan)
    return industry


def _chain(draw, prefix, length, plan):
    spans, gaps = [draw.periods], [1]
    while sum(spans) + sum(gaps) > draw.periods:
        spans = [draw.choice([1, 2, 2, 3, 3]) for _ in range(length)]
        gaps = [draw.randint(0, draw.periods - 1)] + [draw.randint(0, 2) for _ in range(length - 1)]
    chain, end = [], 0
    for i, (span, gap) in enumerate(zip(spans, gaps, strict=True)):
        process = _process(draw, f"{prefix}{i + 1}", end + gap, span, plan)
        chain.append(process | _gaps(draw, gap) if i else process)
        end += gap + span
    return chain


def _process(draw, name, start, span, plan):
    interruptible, hourly = draw.chance(0.5), draw.randint(1, 3)
    blocks = [draw.randint(1, hourly) for _ in range(span)]
    if interruptible and span == 3 and draw.chance(0.6):
        blocks[1] = 0
    plan[name] = np.pad(blocks, (start, draw.periods - start - span))
    return {
        "name": name,
        "interruptible": interruptible,
        "block_mw": draw.choice([2, 5, 7.5]),
        "max_blocks": None if sum(blocks) <= 3 and draw.chance(0.15) else hourly,
        "blocks": sum(blocks),
        "max_hours": None if draw.chance(0.15) else span + draw.randint(0, 2),
    }


def _gaps(draw, gap):
    return {"min_gap": max(gap - draw.choice([0, 0, 1]), 0), "max_gap": draw.choice([gap, gap + 1, None])}


def _processes(industry):
    return [process for group in industry["groups"] for process in group]


def _span(blocks):
    active = np.flatnonzero(blocks)
    return int(active[0]), int(active[-1]) + 1


def _longest(industry, plan):
    return max(_processes(industry), key=lambda process: np.ptp(_span(plan[process["name"]])))


def _neighbour(draw, industry, plan, name, periods):
    """A further process in a group of its own, planned for one of the given periods."""
    process = _process(draw, name, int(draw.choice(periods)), 1, plan)
    industry["groups"].append([process])
    return process


def _outside(blocks):
    start, end = _span(blocks)
    return [t for t in range(len(blocks)) if not start <= t < end]


def _min_blocks(draw, industry, plan):
    process = _longest(industry, plan)
    blocks = plan[process["name"]]
    blocks[blocks > 0] = 2  # left alone, it would rather run 3 and 1 than 2 and 2
    process.update(min_blocks=2, max_blocks=3, blocks=int(blocks.sum()))


def _profile(draw, industry, plan):
    free = [process for process in _processes(industry) if "min_blocks" not in process]
    if not free:
        free = [_neighbour(draw, industry, plan, "Batch", range(draw.periods))]
    process = _longest({"groups": [free]}, plan)
    blocks = plan[process["name"]]
    start, end = _span(blocks)
    blocks[start:end] = draw.sample([1, 2, 3], end - start)
    if end - start == 3 and draw.chance(0.5):
        blocks[start + 1] = 0
    process.update(profile=blocks[start:end].tolist(), blocks=int(blocks.sum()), interruptible=False)
    del process["max_blocks"]


def _equipment(draw, industry, plan):
    host = _longest(industry, plan)
    blocks = plan[host["name"]]
    free = np.flatnonzero(blocks == 0).tolist() if host["interruptible"] else _outside(blocks)
    guest = _neighbour(draw, industry, plan, "Guest", free)
    guest["equipment"] = ["crane"]
    host["equipment"] = ["crane"]
    for other in _processes(industry):
        if "equipment" not in other and _span(plan[guest["name"]])[0] in _outside(plan[other["name"]]):
            other["equipment"] = [f"bay {other['name']}"]
            guest["equipment"] += other["equipment"]


def _after(draw, industry, plan):
    """A process that follows those planned before it, and precedes one planned after it."""
    others = _processes(industry)
    new = _neighbour(draw, industry, plan, "Finish", _outside(plan[draw.choice(others)["name"]]))
    start, end = _span(plan[new["name"]])
    later = [other for other in others if _span(plan[other["name"]])[0] >= end]
    for other in others:
        if (gap := start - _span(plan[other["name"]])[1]) >= 0:
            new.setdefault("after", []).append({"name": other["name"], **_gaps(draw, gap)})
    if later:
        other = draw.choice(later)
        other["after"] = [{"name": new["name"], **_gaps(draw, _span(plan[other["name"]])[0] - end)}]


def _earliest_start(draw, industry, plan):
    for process in _processes(industry):
        process["earliest_start"] = _span(plan[process["name"]])[0]


def _deadline(draw, industry, plan):
    for process in _processes(industry):
        process["deadline"] = _span(plan[process["name"]])[1]


def _max_blocks(draw, industry, plan):
    for process in _processes(industry):
        process["max_blocks"] = np.maximum(plan[process["name"]], draw.series(0, 2)).tolist()


def _max_power(draw, industry, plan):
    power = sum(p["block_mw"] * plan[p["name"]] for p in _processes(industry)) + industry["base_load"]
    industry["max_power"] = (power + draw.series(0, 10)).tolist() if draw.chance(0.6) else float(power.max())


def _energy(draw, case):
    case["lses"] = case["lses"] or [_lse(draw, "LSE")]
    lse, end = case["lses"][0], draw.periods
    middle = (np.zeros(end) + lse["p_min"] + lse["p_max"]) / 2
    cut = draw.randint(2, end - 2)
    windows = draw.choice([[(0, end)], [(0, cut), (cut, end)], [(1, cut + 1)], [(0, end), (cut, end)]])
    lse["energy"] = [[start, stop, float(middle[start:stop].sum())] for start, stop in windows]


def _storage(draw, case):
    def unit(name):
        p_nom, cyclic = draw.choice([10, 25]), draw.chance(0.5)
        return {
            "name": name,
            "bus": draw.choice(BUSES),
            "p_nom": p_nom,
            "max_hours": draw.choice([1, 2]),
            "efficiency_store": draw.choice([1.0, 0.9]),
            "efficiency_dispatch": draw.choice([1.0, 0.85]),
            "standing_loss": draw.choice([0.0, 0.05]),
            "initial": 0 if cyclic else draw.randint(0, p_nom),
            "cyclic": cyclic,
            "marginal_cost": draw.price(0, 5),
            "up": draw.offer(4),
            "down": draw.offer(4),
        }

    case["storage"] = [unit(f"Battery {i + 1}") for i in range(draw.choice([1, 1, 2]))]


def _as_link(draw, case):
    for unit in draw.sample(case["units"], draw.randint(1, 2)):
        unit.update(as_link=draw.choice([0.4, 0.5, 0.625]), blocks=[[unit["p_max"], unit["blocks"][0][1]]])


def _risk(draw, case):
    case["risk"] = {"alpha": draw.choice([0.3, 0.6, 0.9]), "omega": draw.choice([0.2, 0.5, 0.9])}


# In the order of application: first those that change the hidden plan, then those that only read it.
PLANT_EXTRAS = {
    "min_blocks": _min_blocks,
    "profile": _profile,
    "equipment": _equipment,
    "after": _after,
    "earliest_start": _earliest_start,
    "deadline": _deadline,
    "max_blocks": _max_blocks,
    "max_power": _max_power,
}
MARKET_EXTRAS = {"energy": _energy, "storage": _storage, "as_link": _as_link, "risk": _risk}
EXTRAS = (*PLANT_EXTRAS, *MARKET_EXTRAS)
