"""The paper's equations (1)-(70), one by one and with no reduction: the oracle, and the benchmark's baseline.

It shares no code with the package. Every variable and equation is a vector over the periods. Misprints are
corrected where a comment says so. What a case may hold beyond the paper is in `beyond_paper`.
"""

from dataclasses import dataclass
from itertools import pairwise
from types import SimpleNamespace

import numpy as np

from tests.reference import beyond_paper
from tests.reference.algebra import Linear, Program, Solution

MINUTES = 60  # the length of a period
BASE_MVA = 100


@dataclass
class Stage:
    """The day-ahead market or one scenario: its term of (1), and the net injection at each bus."""

    cost: Linear
    injection: dict[str, Linear]


def solve(case, *, abs_gap=0.0, time_limit=None) -> Solution:
    """Minimise EC, or the risk-adjusted cost if the case has `risk`."""
    m = Program(case["periods"])
    market = _stage(m, case)
    scenarios = {s: _stage(m, case) for s in case["probabilities"]}
    participants = {
        "units": _unit,
        "wind": _wind,
        "loads": _load,
        "lses": _lse,
        "industries": _industry,
        "storage": beyond_paper.storage,
    }
    for kind, add in participants.items():
        for participant in case.get(kind, []):
            add(m, case, participant, market, scenarios)
    m.add(sum(market.injection.values()) == 0)  # (41)
    for scenario in scenarios.values():
        _network(m, case, scenario)
    ec = market.cost + sum(pi * scenarios[s].cost for s, pi in case["probabilities"].items())  # (1)
    objective = beyond_paper.risk_adjusted(m, case, ec, market, scenarios)
    return m.minimise(objective, abs_gap=abs_gap, time_limit=time_limit)


def _stage(m, case):
    return Stage(m.zero(), {bus: m.zero() for bus in case["buses"]})


def _reserve(m, market, price):
    """Scheduled reserve and its term of (1); none is held without an offer."""
    if price is None:
        return m.variable(upper=0)
    reserve = m.variable()
    market.cost += price * reserve
    return reserve


def _deployed(m, reserve):
    deployed = m.variable()
    m.add(deployed <= reserve)
    return deployed


def _unit(m, case, unit, market, scenarios):
    sizes, prices = zip(*unit["blocks"], strict=True)
    p = m.variable()
    b = [m.variable(upper=size) for size in sizes]  # (3)
    up, down, ns = (_reserve(m, market, unit[product]) for product in ("up", "down", "non_spinning"))
    u, commitment_cost = _commitment(m, unit)
    m.add(p == sum(b))  # (2)
    m.add(p - down >= unit["p_min"] * u)  # (4)
    m.add(p + up <= unit["p_max"] * u)  # (5), printed with >=
    _ramps(m, unit, p)
    m.add(down <= case["spinning_minutes"] * unit["ramp_down"] * u)  # (12)
    m.add(up <= case["spinning_minutes"] * unit["ramp_up"] * u)  # (13)
    m.add(ns <= case["non_spinning_minutes"] * unit["ramp_up"] * (1 - u))  # (14)
    market.cost += _priced(prices, b) + commitment_cost  # (1)
    market.injection[unit["bus"]] += p

    for scenario in scenarios.values():
        u2, commitment_cost2 = (u, commitment_cost) if case["fixed_commitment"] else _commitment(m, unit)
        m.add(u2 >= u)  # beyond the paper: a committed unit is on, also without a minimum output
        p2 = m.variable()
        m.add(p2 >= unit["p_min"] * u2)  # (42)
        m.add(p2 <= unit["p_max"] * u2)  # (43)
        _ramps(m, unit, p2)
        r_up = _deployed(m, up)  # (51)
        r_ns = _deployed(m, ns)  # (52)
        r_down = _deployed(m, down)  # (53)
        r = [m.free() for _ in sizes]
        m.add(p2 == p + r_up + r_ns - r_down)  # (50)
        m.add(r_up + r_ns - r_down == sum(r))  # (54)
        for size, b_f, r_f in zip(sizes, b, r, strict=True):
            m.add(r_f <= size - b_f)  # (55)
            m.add(r_f >= -1 * b_f)  # (56)
        scenario.cost += commitment_cost2 - commitment_cost + _priced(prices, r)  # (1)
        scenario.injection[unit["bus"]] += p2


def _priced(prices, blocks):
    return sum(price * block for price, block in zip(prices, blocks, strict=True))


def _commitment(m, unit):
    """A unit's status in either stage, and what it costs. The paper's units have no stand-by cost."""
    u, y, z = m.binary(), m.binary(), m.binary()
    was_on, hours = unit["hours_before"] > 0, abs(unit["hours_before"])
    # The sums of (6) and (7) run over tau up to t, and reach back to the last switch before the day.
    since_switch = hours + np.arange(m.periods)
    y_before = 1.0 * (since_switch < unit["min_up"]) * was_on
    z_before = 1.0 * (since_switch < unit["min_down"]) * (not was_on)
    m.add(y.window(0, unit["min_up"] - 1) + y_before <= u)  # (6)
    m.add(z.window(0, unit["min_down"] - 1) + z_before <= 1 - u)  # (7)
    m.add(y - z == u - u.lag(before=float(was_on)))  # (8)
    m.add(y + z <= 1)  # (9)
    return u, unit["start_up_cost"] * y + unit["shut_down_cost"] * z + unit.get("stand_by_cost", 0) * u


def _ramps(m, unit, p):
    previous = p.lag(before=unit["p_before"])
    m.add(p - previous <= MINUTES * unit["ramp_up"])  # (10)
    m.add(previous - p <= MINUTES * unit["ramp_down"])  # (11), printed with RU


def _wind(m, case, farm, market, scenarios):
    market.injection[farm["bus"]] += m.variable(upper=farm.get("max_schedule", farm["capacity"]))  # (15)
    for s, scenario in scenarios.items():
        spilled = m.variable(upper=farm["mw"][s])  # (44)
        scenario.cost += case["spillage_cost"] * spilled  # (1)
        scenario.injection[farm["bus"]] += farm["mw"][s] - spilled


def _load(m, case, load, market, scenarios):
    market.injection[load["bus"]] -= load["mw"]
    for scenario in scenarios.values():
        shed = m.variable(upper=load["mw"])  # (45)
        scenario.cost += case["value_of_lost_load"] * shed  # (1), printed with the whole load
        scenario.injection[load["bus"]] -= load["mw"] - shed


def _lse(m, case, lse, market, scenarios):
    scheduled = m.variable(lse["p_min"], lse["p_max"])  # (16)
    up, down = _reserve(m, market, lse["up"]), _reserve(m, market, lse["down"])
    m.add(up <= scheduled - lse["p_min"])  # (17)
    m.add(down <= lse["p_max"] - scheduled)  # (18)
    beyond_paper.lse_energy(m, lse, scheduled)
    market.cost -= lse["utility"] * scheduled  # (1)
    market.injection[lse["bus"]] -= scheduled

    for scenario in scenarios.values():
        r_up = _deployed(m, up)  # (58)
        r_down = _deployed(m, down)  # (59)
        consumed = m.variable()
        m.add(consumed == scheduled - r_up + r_down)  # (57)
        beyond_paper.lse_energy(m, lse, consumed)
        scenario.cost += lse["utility"] * (r_up - r_down)  # (1)
        scenario.injection[lse["bus"]] -= consumed


def _industry(m, case, industry, market, scenarios):
    plan = _operation(m, industry)
    held = {name: _process_reserves(m, run) for name, run in plan.items()}
    scheduled = m.variable()
    m.add(scheduled == industry["base_load"] + sum((run.p for run in plan.values()), m.zero()))  # (21)
    for product in ("up", "down", "non_spinning"):
        total = _reserve(m, market, industry[product])
        m.add(total == sum(reserves[product].mw for reserves in held.values()))  # (32), (35), (38)
    beyond_paper.max_power(m, industry, scheduled)
    market.cost -= industry["utility"] * scheduled  # (1)
    market.injection[industry["bus"]] -= scheduled

    for scenario in scenarios.values():
        actual = _operation(m, industry)
        for name, run in actual.items():
            r_up = _process_deployment(m, run, held[name]["up"])  # (62)-(64)
            r_down = _process_deployment(m, run, held[name]["down"])  # (65)-(67)
            r_ns = _process_deployment(m, run, held[name]["non_spinning"])  # (68)-(70)
            m.add(run.p == plan[name].p + r_down - r_up + r_ns)  # (61)
            scenario.cost += industry["utility"] * (r_up - r_down - r_ns)  # (1), printed without a sign
        consumed = m.variable()
        m.add(consumed == industry["base_load"] + sum((run.p for run in actual.values()), m.zero()))  # (60)
        beyond_paper.max_power(m, industry, consumed)
        scenario.injection[industry["bus"]] -= consumed


def _operation(m, industry):
    """The processes of an industry in either stage, by name."""
    runs = {process["name"]: _process(m, process) for group in industry["groups"] for process in group}
    for group in industry["groups"]:
        for first, second in pairwise(group):
            longest = m.periods if second.get("max_gap") is None else second["max_gap"]
            ended = runs[first["name"]].zeta[:-1].window(second.get("min_gap", 0), longest)
            m.add(runs[second["name"]].psi <= ended)  # (31)
    beyond_paper.plant_rules(m, runs)
    return runs


def _process(m, process):
    total = process["blocks"]
    hourly = total if process.get("max_blocks") is None else process["max_blocks"]
    completion = process.get("max_hours") or m.periods
    a, p, v, psi = m.variable(integer=True), m.variable(), m.binary(), m.binary()
    zeta = m.binary(size=m.periods + 1)  # one more than printed, so that the last period is usable
    m.add(a.sum() == total)  # (19)
    m.add(p == process["block_mw"] * a)  # (20), which the second stage needs as well
    if not process.get("interruptible") and not process.get("profile"):  # a profile sets its own pauses
        m.add(v <= a)  # (22)
    m.add(a <= hourly * v)  # (22), (23)
    m.add(a.window(0, completion - 1) >= total * zeta[1:])  # (24)
    m.add(a >= zeta[1:])  # (25)
    m.add(psi <= a)  # (26)
    m.add(psi + zeta[:-1] <= 1)  # (27)
    m.add(psi - zeta[:-1] == v - v.lag())  # (28)
    m.add(zeta.sum() == 1)  # (29)
    m.add(psi.sum() == 1)  # (30)
    return SimpleNamespace(process=process, hourly=hourly, a=a, p=p, v=v, psi=psi, zeta=zeta)


def _process_reserves(m, run):
    room = {
        "up": run.a,  # (34)
        "down": run.hourly * run.v - run.a,  # (37)
        "non_spinning": run.hourly * (1 - run.v),  # (40)
    }
    reserves = {}
    for product, limit in room.items():
        lines, mw = m.variable(integer=True), m.variable()
        m.add(mw == run.process["block_mw"] * lines)  # (33), (36), (39)
        m.add(lines <= limit)
        reserves[product] = SimpleNamespace(lines=lines, mw=mw)
    return reserves


def _process_deployment(m, run, reserve):
    lines, mw = m.variable(integer=True), m.variable()
    m.add(mw == run.process["block_mw"] * lines)  # (62), (65), (68)
    m.add(mw <= reserve.mw)  # (63), (66), (69)
    m.add(lines <= reserve.lines)  # (64), (67), (70)
    return mw


def _network(m, case, scenario):
    reference, *others = case["buses"]
    angle = {reference: m.variable(0, 0)} | {bus: m.variable(-np.pi, np.pi) for bus in others}  # (48)
    for line in case["lines"]:
        flow = m.variable(np.negative(line["limit"]), line["limit"])  # (49)
        m.add(flow == BASE_MVA / line["x"] * (angle[line["from"]] - angle[line["to"]]))  # (47)
        scenario.injection[line["from"]] -= flow
        scenario.injection[line["to"]] += flow
    for injection in scenario.injection.values():
        m.add(injection == 0)  # (46)
