"""Hold a result's first stage, and dispatch wind that the clearing has not seen."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from ...errors import InputError, listed, warn
from ...market.data.market import Market
from ...market.declare.wind import checked_probabilities, checked_wind
from ...market.network import quiet
from ...market.scenarios import AVAILABILITY
from ...market.values import number
from ...market.variants import differing_data, without_input_warnings
from ...parallel.pool import Workers, chosen_workers, worker_count
from ...results.decisions import Decisions
from ...results.result import Result
from ...solve.compiled import Hook
from ..parallel import Crashed, run_tasks
from .fairness import warn_unless_fair
from .held_plan import HeldPlan
from .measures import MEASURES, Draw, Meters, measure_all
from .statistics import Evaluation

if TYPE_CHECKING:
    from distributed import Client

GAP = 1e-6
_START_UP = 3.0  # seconds that local processes must save to be worth starting
_BATCH = 20


def evaluate(
    n: pypsa.Network,
    result: Result,
    p_max_pu: pd.DataFrame | Mapping[str, Any],
    *,
    probabilities: Mapping[str, float] | pd.Series | Sequence[float] | None = None,
    gap: float = GAP,
    extra_functionality: Hook | None = None,
    workers: int | None = None,
    client: Client | None = None,
) -> Evaluation:
    """Hold a result's schedule, commitment, reserves and capacities, and dispatch new wind at least cost.

    The clearing's own scenarios give its expected cost back. A risk preference does not apply. A scenario's
    answer is the same whichever others are evaluated, and on whichever worker. A warning says if some
    scenarios are those that were cleared, or if the result no longer fits the network.

    Args:
        n: The network that was cleared, solved or not. It is not changed.
        result: The result whose first stage is held.
        p_max_pu: Available wind per unit, as for `set_wind_scenarios`, over the network's snapshots or the
            result's. Where other data differs between the network's scenarios, each new scenario must have
            the name of the one whose other data it takes.
        probabilities: Each scenario's probability. By default they are equal, or the result's where the
            scenarios have the names of the result's.
        gap: How close to its optimum each scenario's cost is proven, where processes or units can be
            switched. It is a share of the result's cost with the utility of demand left out.
        extra_functionality: Your own hook, as for `clear`. It sees a network with one scenario.
        workers: The number of local processes. By default one for each core, if that saves time.
        client: A Dask client, to run on its cluster instead.

    Raises:
        InputError: The scenarios are wrong, or the result is not of this network.
    """
    where, gap = chosen_workers(workers, client), number(gap, "gap", least=0)
    with quiet():
        market = _market_of(n, result, extra_functionality)
        wind = _checked_wind(market, p_max_pu)
        scenarios, farms = wind.columns.unique("scenario"), wind.columns.unique("name")
        if probabilities is None and set(scenarios) == set(result.probabilities.index):
            probabilities = result.probabilities
        weights = checked_probabilities(scenarios, probabilities)
    available = wind.to_numpy().reshape(len(wind), len(scenarios), len(farms))
    labelled = xr.DataArray(available, coords=[market.snapshots, scenarios, farms])
    evaluation = evaluate_checked(market, result, labelled, weights, gap, extra_functionality, where)
    warn_unless_fair(market, result, labelled)
    if len(evaluation.infeasible):
        warn(
            f"{len(evaluation.infeasible)} of {len(scenarios)} scenarios have no feasible dispatch, so the "
            f"mean cost is infinite: {listed(evaluation.infeasible)}. The reserve held does not reach. "
            "If power is lacking, allow_load_shedding gives that a price."
        )
    return evaluation


def evaluate_checked(
    market: Market,
    result: Result,
    wind: xr.DataArray,
    probabilities: pd.Series,
    gap: float,
    hook: Hook | None,
    workers: Workers,
) -> Evaluation:
    """`evaluate`, for wind over (snapshot, scenario, name) that is known to be sound."""
    scenarios, farms = wind.get_index("scenario"), wind.get_index("name")
    with quiet():
        sources = _sources_of_other_data(market, scenarios, farms)
    models = {source: _model(market, result, source, farms, gap, hook) for source in dict.fromkeys(sources)}
    available = wind.transpose("scenario", "snapshot", "name").values
    draws = [Draw(k, source, available[k]) for k, source in enumerate(sources)]
    measured = dict(_measured(models, draws, workers, scenarios))
    table = pd.DataFrame([measured[k] for k in range(len(draws))], scenarios, MEASURES)
    table.insert(0, "feasible", np.isfinite(table["cost"]))
    table.insert(0, "probability", probabilities)
    return Evaluation(table)


def dispatch(
    n: pypsa.Network, result: Result, wind: pd.DataFrame, extra_functionality: Hook | None = None
) -> Decisions | None:
    """Dispatch one wind, per unit with a column for each farm. None if no dispatch is feasible.

    The network of the answer is a copy that holds the solution.
    """
    with quiet():
        market = _market_of(n, result, extra_functionality)
        available = _checked_wind(market, pd.concat({"actual": wind}, axis=1))["actual"]
        (source,) = _sources_of_other_data(market, pd.Index(["actual"]), available.columns)
    with without_input_warnings():
        stage = HeldPlan(market, result, source, available, extra_functionality)
        x = stage.recourse(GAP, available.to_numpy()).solve(available.to_numpy() * stage.capacity).x
        return None if x is None else stage.decisions(x)


def _market_of(n: pypsa.Network, result: Result, hook: Hook | None) -> Market:
    if not isinstance(result, Result):
        raise InputError(f"result is a {type(result).__name__}. Give what clear or read_result returned.")
    operation, commitment = result.operation, result.commitment.to_numpy()
    losses = operation.loc[:, operation.columns.get_level_values("attribute") == "loss"].to_numpy()
    for option, was_used in (
        ("transmission_losses", (abs(losses) > 1e-6).any()),
        ("linearized_unit_commitment", (abs(commitment - commitment.round()) > 1e-4).any()),
    ):
        if was_used:
            raise InputError(f"The result was solved with {option}, which is not covered here. Use clear.")
    if result.costs["other"] and hook is None:
        warn(
            f"The result has {result.costs['other']:g} of other cost, which this evaluation leaves out. If "
            "it comes from your own hook, pass that as extra_functionality."
        )
    return Market(n, result.schedule.index)


def _checked_wind(market: Market, p_max_pu: Any) -> pd.DataFrame:
    """Over the market's snapshots, with the farms in the same order in each scenario."""
    n, snapshots = market.n, market.snapshots
    if isinstance(p_max_pu, pd.DataFrame) and p_max_pu.index.equals(snapshots):
        p_max_pu = p_max_pu.reindex(n.snapshots, fill_value=0.0)
    wind = checked_wind(n, p_max_pu).loc[snapshots]
    scenarios, farms = wind.columns.unique("scenario"), wind.columns.unique("name")
    active = market.table("Generator").index
    for farm in farms.difference(active):
        raise InputError(f"Generator {farm!r} is not active. Leave it out of the scenarios.")
    for farm in farms[market.table("Generator")["maintainable"][farms].to_numpy(bool)]:
        raise InputError(f"Generator {farm!r} is maintainable, so it cannot be given new wind. Leave it out.")
    farms = active.intersection(farms, sort=False)
    return wind.reindex(columns=pd.MultiIndex.from_product([scenarios, farms], names=["scenario", "name"]))


def _sources_of_other_data(market: Market, scenarios: pd.Index, farms: pd.Index) -> list[str]:
    """For each new scenario, the network's scenario that gives it everything but the wind."""
    differing = next(differing_data(market, farms), None)
    if differing is None:
        return [market.scenarios[0]] * len(scenarios)
    for scenario in scenarios.difference(market.scenarios, sort=False):
        raise InputError(
            f"{differing} differs between the network's scenarios, so it is unknown in {scenario!r}. "
            f"Name the new scenarios after {listed(market.scenarios)}, or give it the same values in all of "
            "those (a wind farm may also be given new ones)."
        )
    return list(scenarios)


def _model(
    market: Market, result: Result, source: str, farms: pd.Index, gap: float, hook: Hook | None
) -> Meters:
    with without_input_warnings():
        full = pd.DataFrame(1.0, market.snapshots, farms)
        stage = HeldPlan(market, result, source, full, hook)
        if hook is not None and len(farms):
            least = market.values("Generator", "p_min_pu", farms).sel(scenario=source).values.clip(min=0)
            if not stage.has_same_rules(HeldPlan(market, result, source, (full + least) / 2, hook)):
                raise InputError(
                    "Your hook reads the wind's p_max_pu, which changes here without a new call of the hook. "
                    "Write its constraints on the farms' output instead."
                )
        return stage.meters(stage.recourse(gap, market.expected(*AVAILABILITY, farms).values.clip(0, 1)))


def _measured(
    models: Mapping[str, Meters], draws: list[Draw], workers: Workers, scenarios: pd.Index
) -> Iterator[tuple[int, list[float]]]:
    count, done, started = worker_count(workers), 0, time.monotonic()
    # Left to choose, work here until the pace shows that the rest is worth other processes.
    while workers is None and done < len(draws):
        yield done, measure_all(models, [draws[done]])[0]
        done += 1
        left, spent = len(draws) - done, time.monotonic() - started
        if left and spent > 0.5 and spent / done * left * (1 - 1 / min(count, left)) > _START_UP:
            break
    size = int(np.clip((len(draws) - done) // (4 * count), 1, _BATCH))
    batches = [draws[start : start + size] for start in range(done, len(draws), size)]
    with closing(run_tasks(measure_all, batches, models, workers=workers)) as answers:
        for batch, answer in answers:
            positions = [draw.position for draw in batch]
            if isinstance(answer, Crashed):
                raise RuntimeError(f"Scenario {listed(scenarios[positions])}: {answer.reason}")
            yield from zip(positions, answer, strict=True)
