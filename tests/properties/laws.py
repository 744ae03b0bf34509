"""What holds for every market. A law takes plain data, and returns a word on what it could check."""

from copy import deepcopy
from math import inf

import numpy as np
import pandas as pd
import pypsa

import pypsa_flexdemand as fd
from tests.properties import changes
from tests.properties.cases import apply, build, by_scenario, calls_of, is_ours, steps

SECONDS = 120  # ample for these sizes, on a busy machine too: a search that needs more is a failure
HELD, INFEASIBLE, REFUSED, VACUOUS = "held", "infeasible", "refused", "nothing to check"


def cleared(n, gap=0, **options):
    """The result, or None for an infeasible market."""
    try:
        result = fd.clear(n, gap=gap, time_limit=SECONDS, **options)
    except fd.InfeasibleError:
        return None
    assert result.status == "optimal", f"not solved: {result.status}"
    return result


def tolerance(result, share=1e-6):
    return share * result.costs.abs().sum() + 1e-4


def _same_optimum(case, other, factor=1):
    first, second = cleared(build(case)), cleared(build(other))
    assert (first is None) == (second is None), f"only one is feasible: {'second' if second else 'first'}"
    if first is None:
        return INFEASIBLE
    found = second.objective / factor
    assert abs(found - first.objective) <= tolerance(first, 1e-5), (
        f"optimum moved: {first.objective} to {found}"
    )
    return HELD


def scaling(case, mw, money):
    return _same_optimum(case, changes.scaled(case, mw, money), mw * money)


def renaming(case, names):
    return _same_optimum(case, changes.renamed(case, names))


def splitting(case, which, share):
    return _same_optimum(case, changes.split(case, which, share))


def other_sign(case, size):
    return _same_optimum(case, changes.with_other_sign(changes.in_other_units(case, size)))


def agreement(case, gap):
    """`clear` is within its gap of the plain hook's optimum, with a true bound. Both pass the audit."""
    n, plain = build(case), build(case)
    result = cleared(n, gap)
    _, condition = plain.optimize(
        extra_functionality=fd.extra_functionality,
        solver_options={"mip_rel_gap": 0, "time_limit": SECONDS, "qp_iteration_limit": 100_000},
        log_to_console=False,
    )
    if condition in ("time_limit", "iteration_limit", "internal_solver_error"):  # as HiGHS ends some QPs
        return VACUOUS
    assert (result is not None) == (condition == "optimal"), (
        f"only one is feasible: the hook says {condition}"
    )
    if result is None:
        return INFEASIBLE
    exact = fd.read_result(plain)
    optimum, slack = exact.objective, tolerance(result)
    gross = abs(result.objective - result.costs.filter(like="utility").sum())
    assert not (faults := fd.audit(n, result)), f"clear fails the audit: {faults}"
    assert not (faults := fd.audit(plain, exact)), f"the hook fails the audit: {faults}"
    assert result.objective >= optimum - slack, f"clear is under the hook: {result.objective}, {optimum}"
    assert result.objective <= optimum + gap * gross + slack, f"gap missed: {result.objective}, {optimum}"
    assert result.bound <= optimum + slack, f"bound above the optimum: {result.bound}, {optimum}"
    assert result.gap * gross <= gap * gross + slack, f"optimal with a wider gap: {result.gap}"
    return HELD


def recourse(case):
    """However unlikely a scenario is, its cost is the least that the first stage allows."""
    n, wind = build(case), by_scenario(case, "Generator", "p_max_pu")
    if (result := cleared(n)) is None:
        return INFEASIBLE
    if not wind:
        return VACUOUS
    least = fd.evaluate(n, result, wind, gap=0, workers=1).costs
    excess = (result.scenario_costs - least).abs()
    slack = tolerance(result, 1e-5) + 1e-5 * result.scenario_costs.abs()
    assert (excess <= slack).all(), (
        f"scenario costs differ: {result.scenario_costs.to_dict()}, {least.to_dict()}"
    )
    return HELD


def _holding_whole_numbers(model):
    held = {name: model[name].solution.round() for name in [*model.binaries, *model.integers]}

    def hook(n, snapshots):
        for name in held.keys() & set(n.model.variables):
            variable = n.model[name]
            n.model.add_constraints(variable == held[name].fillna(0), name=f"held-{name}", mask=variable.mask)

    return hook if held else None


def _between_slopes(case, snapshot, moved, price_in, step=0.1):
    """`moved(mw)` is the case with that much more demand in the snapshot."""
    n = build(case)
    if (result := cleared(n)) is None:
        return INFEASIBLE
    weight = result.weightings["objective"].iloc[snapshot]
    if weight == 0:
        return VACUOUS
    hook, slopes = _holding_whole_numbers(n.model), []
    for mw in (-step, step):
        other = cleared(build(moved(mw)), extra_functionality=hook)
        slopes.append(((other.objective if other else inf) - result.objective) / (mw * weight))
    price = price_in(result.prices).iloc[snapshot]
    slack = tolerance(result, 1e-8) / (step * weight) + 1e-4 * abs(price)
    assert min(slopes) - slack <= price <= max(slopes) + slack, f"price outside the slopes: {price}, {slopes}"
    return HELD


def day_ahead_price(case, which, snapshot):
    def load_in(case):
        towns = [load for load in calls_of(case, "Load") if load["name"].endswith("town")]
        return towns[which % len(towns)]

    def moved(mw):
        other = deepcopy(case)
        load_in(other)["p_set"][snapshot] += mw
        return other

    snapshot %= case["snapshots"]
    return _between_slopes(case, snapshot, moved, lambda prices: prices.day_ahead[load_in(case)["bus"]])


def _required(case):
    (requirement,) = calls_of(case, "require_reserve")
    return {way: requirement[way] for way in ("up", "down") if way in requirement}


def reserve_price(case, which, snapshot):
    def moved(mw):
        other = deepcopy(case)
        _required(other)[way][snapshot] += mw
        return other

    ways, snapshot = list(_required(case)), snapshot % case["snapshots"]
    way = ways[which % len(ways)]
    return _between_slopes(case, snapshot, moved, lambda prices: prices.reserve[way])


def delivery(case):
    """Move the expected wind of one snapshot by the requirement: nothing is shed, and no more is spilled."""
    n = build(case)
    if (result := cleared(n)) is None:
        return INFEASIBLE
    (farm,) = [unit for unit in calls_of(case, "Generator") if unit["name"] == "farm"]
    expected = np.array(farm["p_max_pu"] if not case["scenarios"] else 0.0)
    for scenario, probability in case["scenarios"].items():
        expected = expected + probability * np.array(farm["p_max_pu"][scenario])
    winds, short = {"expected": expected}, result.reserve_shortfall
    for way, required in _required(case).items():
        for t, mw in enumerate(required - short[way].to_numpy()):
            if mw > 1e-3:
                move = (np.arange(len(expected)) == t) * mw / farm["p_nom"]
                winds[f"{way} at {t}"] = expected + (move if way == "down" else -move)
    # The question is what can be delivered, so neither way out may be the cheaper one.
    strict = build(case)
    fd.allow_load_shedding(strict, cost=1e7)
    fd.allow_spillage(strict, "farm", cost=1e5)
    table = fd.evaluate(strict, result, {k: {"farm": v} for k, v in winds.items()}, gap=0, workers=1).table
    calls, usual = table.drop("expected"), table.loc["expected"]
    up_is_met = "up" in short and short["up"].max() < 1e-6
    spilled = (
        result.weightings["hours"] @ result.spillage.xs("farm", axis=1, level="name") @ result.probabilities
    )
    most = {"shedding": 0 if up_is_met else usual["shedding"], "spillage": max(usual["spillage"], spilled)}
    assert table["feasible"].all(), f"a call has no dispatch: {list(table.index[~table['feasible']])}"
    for way, measure in (("up", "shedding"), ("down", "shedding"), ("down", "spillage")):
        found = calls[measure].filter(like=way)
        assert (found <= most[measure] + 2e-3).all(), (
            f"{way} call causes {measure}: {found.to_dict()}, {most}"
        )
    return HELD if len(calls) else VACUOUS


def _state(n):
    tables = {"weightings": n.snapshot_weightings, "scenarios": n.scenario_weightings}
    for c in n.components.values():
        tables |= {c.name: c.static} | {f"{c.name} {attr}": table for attr, table in c.dynamic.items()}
    return repr(n.meta), {key: pd.DataFrame(table).copy() for key, table in tables.items()}


def _refuses(n, action):
    """Whether the action raises one of our errors, in which case the network must be as it was."""
    meta, tables = _state(n)
    try:
        action()
    except (fd.InputError, fd.InfeasibleError):
        meta_after, after = _state(n)
        changed = [
            k for k in tables | after if k not in tables or k not in after or not tables[k].equals(after[k])
        ]
        assert meta == meta_after and not changed, f"a failed call changed the network: {changed}"
        return True
    return False


def own_errors(case):
    """A refused declaration is left out, and the rest goes on to be cleared."""
    n, refused = pypsa.Network(snapshots=range(case["snapshots"])), False
    for call, arguments in steps(case):
        if is_ours(call):
            refused |= _refuses(n, lambda call=call, arguments=arguments: apply(n, call, arguments))
            continue
        try:
            apply(n, call, arguments)
        except Exception:  # PyPSA's own refusal
            return VACUOUS
    refused |= _refuses(n, lambda: repr(fd.clear(n, time_limit=SECONDS)))
    return REFUSED if refused else HELD
