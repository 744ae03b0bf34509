"""Hold a result's first stage, and dispatch scenarios that the clearing has not seen."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import pypsa

from ...errors import InputError, listed, warn
from ...market.checks.shedding import home_made_shedding
from ...market.data.market import PASSIVE_BRANCHES, Market
from ...market.data.zones import Zones, checked_zones
from ...market.declare.crossing import samples_in
from ...market.declare.draws import Draws, Table, checked_draws
from ...market.declare.rules import configure
from ...market.losses import GivenLosses, Losses, checked_losses
from ...market.network import copy_network, quiet
from ...market.values import checked_foresight, number
from ...market.variants import without_input_warnings
from ...parallel.pool import Workers, chosen_workers, worker_count
from ...results import totals
from ...results.decisions import Decisions
from ...results.line_losses import excess_losses, warn_of_burning, warn_of_excess_losses
from ...results.present.caveats import own_shedding_warning
from ...results.present.facts import limited_holders
from ...results.result import Result
from ...solve.compiled import Hook
from ..parallel import Crashed, run_tasks
from ..progress import showing_steps
from .built_model import BuiltModel, build_model
from .details import Dispatched, details_of
from .fairness import warn_unless_fair
from .knowledge import Knowledge, warn_of_what_is_known
from .measures import MEASURES, Measured, Meters, Task, measure_all
from .metering import Metering
from .other_data import check_patchable, differing_data, sharing_a_model, with_other_data
from .statistics import Evaluation, with_draws
from .tally import Tally

if TYPE_CHECKING:
    from distributed import Client

GAP = 1e-6
_START_UP = 3.0  # seconds that local processes must save to be worth starting
_BATCH = 20


def evaluate(
    n: pypsa.Network,
    result: Result,
    p_max_pu: Table | None = None,
    *,
    load: Table | None = None,
    outages: pd.DataFrame | Sequence[Mapping[str, Any]] | None = None,
    probabilities: Mapping[str, float] | pd.Series | Sequence[float] | None = None,
    gap: float = GAP,
    extra_functionality: Hook | None = None,
    workers: int | None = None,
    client: Client | None = None,
    foresight: int | None = None,
    outlook: Mapping[str, Any] | None = None,
    details: bool = False,
    progress: bool | None = None,
    zones: Zones = None,
    transmission_losses: GivenLosses | None = None,
) -> Evaluation:
    """Hold a result's schedule, commitment, reserves and capacities, and dispatch new scenarios with them.

    The clearing's own scenarios give its expected cost back. A risk preference does not apply. A scenario's
    answer is the same whichever others are evaluated, and on whichever worker. A warning says if some
    scenarios are those that were cleared, or if the result no longer fits the network.

    Args:
        n: The network that was cleared, solved or not. It is not changed.
        result: The result whose first stage is held.
        p_max_pu: Available wind per unit, as for `set_scenarios`, over the network's snapshots or the
            result's. Where other data differs between the network's scenarios, a new scenario takes it from
            the one of its name. Scenarios with other names are crossed with the network's.
        load: MW in the same form, for loads on the market other than the base load of an industry.
        outages: As for `set_scenarios`, counted from the result's first snapshot.
        probabilities: Each scenario's probability. By default they are equal, or the result's where the
            scenarios have the names of the result's.
        gap: How close to its optimum each scenario's cost is proven, where processes or units can be
            switched. It is a share of the result's cost with the utility of demand left out.
        extra_functionality: Your own hook, as for `clear`. It sees a network with one scenario.
        workers: The number of local processes. By default one for each core, if that saves time.
        client: A Dask client, to run on its cluster instead.
        foresight: How many snapshots beyond the present one the operator knows exactly. It then dispatches
            one snapshot at a time. By default it knows each scenario's whole day, which flatters storage and
            flexible demand.
        outlook: With `foresight`, the scenarios from which the operator expects the rest of the day, such as
            those that the functions in `scenarios` return. By default those that were cleared.
        details: Whether to keep the tables of all dispatches, such as `evaluation.dispatch`, with
            their `prices` and `settlement`.
        progress: Whether to show a bar on standard error. By default, if that is a terminal.
        zones: For `evaluation.by_zone`, each zone's buses by its name, or the column of `n.buses` that has
            those names. By default the whole market is one zone.
        transmission_losses: As for `clear`, to judge a plan under other losses than it was made for. By
            default those that the result was cleared with.

    Raises:
        InputError: The scenarios are wrong, or the result is not of this network.
    """
    where, gap = chosen_workers(workers, client), number(gap, "gap", least=0)
    if outlook is not None and foresight is None:
        raise InputError(
            "An outlook serves an operator who does not know the day. Give a foresight too, such as 0."
        )
    knowledge = knowledge_of(checked_foresight(foresight), outlook)
    with quiet():
        market = _market_of(n, result, extra_functionality)
        market = _with_losses(market, _losses_for(market, result, transmission_losses))
        draws = checked_draws(market, p_max_pu, load, outages, probabilities, result.probabilities)
    evaluation, built = evaluate_checked(
        market, result, draws, gap, extra_functionality, where, knowledge, details, progress, zones
    )
    if knowledge is not None and built.dispatcher.operator is not None:
        warn_of_what_is_known(market, result, Draws(dict(built.draws), draws.probabilities), knowledge)
    if knowledge is not None and (left := evaluation.table["surplus"] > 0).any():
        warn(
            f"In scenario {listed(evaluation.table.index[left])} the operator is left with power that "
            "nothing can take, since it did not know the day. It is shown as surplus, and costs at least "
            "as much as the dearest energy."
        )
    warn_unless_fair(market, result, draws)
    if len(evaluation.infeasible):
        warn(
            f"{len(evaluation.infeasible)} of {len(evaluation.table)} scenarios have no feasible dispatch, "
            f"so the mean cost is infinite: {listed(evaluation.infeasible)}. The reserve held does not "
            "reach. If power is lacking, allow_load_shedding gives that a price."
        )
    if caveat := own_shedding_warning(home_made_shedding(market)):
        warn(f"{caveat} Remove it and call allow_load_shedding.")
    return replace(evaluation, caveat=caveat, limited_providers=tuple(limited_holders(result)))


def knowledge_of(foresight: int | None = None, outlook: Mapping[str, Any] | None = None) -> Knowledge | None:
    return None if foresight is None else Knowledge(foresight, outlook)


def evaluate_checked(
    market: Market,
    result: Result,
    draws: Draws,
    gap: float,
    hook: Hook | None,
    workers: Workers,
    knowledge: Knowledge | None = None,
    details: bool = False,
    progress: bool | None = False,
    zones: Zones = None,
) -> tuple[Evaluation, BuiltModel]:
    """The evaluation, and the first of the models that it built."""
    samples, tally = (
        samples_in(draws),
        Tally(market.hours.to_series(), market.buses, checked_zones(market, zones)),
    )
    with quiet():
        draws, sources = with_other_data(market, draws, reads_data=hook is not None)
        draws, outlook = (
            knowledge.expectations(market, result, draws, sources) if knowledge else (draws, None)
        )
    scenarios, groups, models, meters, tasks = (
        draws.probabilities.index,
        sharing_a_model(market, draws, sources),
        [],
        {},
        [],
    )
    with showing_steps(len(scenarios), progress) as show:
        for k, members in enumerate(groups):
            values, source = (
                {key: x[members] for key, x in draws.values.items()},
                market.scenarios[sources[members[0]]],
            )
            model, patches = build_model(market, result, source, values, gap, hook, knowledge, outlook)
            with quiet():
                meters[k] = Metering(model.plan).meters(model.dispatcher)
            models.append(model)
            tasks += [Task(int(at), k, patch, details) for at, patch in zip(members, patches, strict=True)]
        measured = {}
        for position, answer in _measured(
            meters, sorted(tasks, key=lambda task: task.position), workers, scenarios
        ):
            measured[position] = answer.figures, answer.x, answer.duals
            tally.add(answer, draws.probabilities.iloc[position])
            show("")
    if tally.excess_loss is not None:
        branches = [name for component in PASSIVE_BRANCHES for name in market.table(component).index]
        warn_of_burning(pd.DataFrame(tally.excess_loss / tally.probability, market.snapshots, branches))
    table = pd.DataFrame([measured[k][0] for k in range(len(tasks))], scenarios, MEASURES)
    table = table.drop(columns="surplus") if knowledge is None else table
    table.insert(0, "feasible", np.isfinite(table["cost"]))
    table.insert(0, "probability", draws.probabilities)
    kept = None
    if details and table["feasible"].any():
        feasible = (members[table["feasible"].to_numpy()[members]] for members in groups)
        parts = [
            Dispatched(
                m.plan, at, np.array([measured[k][1] for k in at]), np.array([measured[k][2] for k in at])
            )
            for m, at in zip(models, feasible, strict=True)
            if len(at)
        ]
        with without_input_warnings():
            kept = details_of(market, result, draws, sources, parts, table["cost"], outlook)
    # Crossing with the network's other data repeats all the draws, in their order.
    table = with_draws(table, [np.resize(sample, len(table)) for sample in samples])
    return Evaluation(
        table, foresight=knowledge.foresight if knowledge else None, kept=kept, tally=tally
    ), models[0]


class CameTrue(NamedTuple):
    decisions: Decisions
    surplus: pd.DataFrame  # by snapshot, the energy that nothing could take, and its cost


def dispatch(
    n: pypsa.Network,
    result: Result,
    wind: pd.DataFrame | None,
    load: pd.DataFrame | None = None,
    outages: pd.DataFrame | None = None,
    built: BuiltModel | None = None,
    foresight: int | None = None,
    outlook: Mapping[str, Any] | None = None,
) -> CameTrue | None:
    """Dispatch what came true, in which no outages means none. None if no dispatch is feasible.

    The network of the answer is a copy that holds the solution. `built` is a model of the same network and
    result, which saves building one. Its next dispatch then overwrites that copy.
    """
    with quiet():
        market = _market_of(n, result, None)
        tables = (None if x is None or x.empty else pd.concat({"actual": x}, axis=1) for x in (wind, load))
        rows = [] if outages is None else outages.assign(scenario="actual")
        draws = checked_draws(market, next(tables), next(tables), rows, {"actual": 1}, None)
        check_patchable(market, draws)
        for unknown in differing_data(market, draws.names):
            raise InputError(
                f"{unknown} differs between the network's scenarios, so its actual value is unknown. Give it "
                "the same values in all (wind and load may also be given actual ones)."
            )
    with without_input_warnings():
        if built is None or (day := built.as_patch(market, draws.values)) is None:
            knowledge, expected = knowledge_of(foresight, outlook), None
            if knowledge is not None:
                draws, expected = knowledge.expectations(market, result, draws, np.zeros(1, dtype=int))
            day = draws.values
            built = build_model(
                market, result, market.scenarios[0], draws.values, GAP, None, knowledge, expected
            )[0]
        built.write(day)
        found = built.dispatcher.dispatch(built.plan.patches(day)[0])
        if found is None:
            return None
        mwh, cost = found.surplus * market.hours.values, found.surplus_cost * built.plan.compiled.cost_unit
        surplus = pd.DataFrame({"surplus_mwh": mwh, "cost_surplus": cost}, market.snapshots)
        ran = built.plan.decisions(found.x)
        warn_of_excess_losses(excess_losses(ran, market.settings.transmission_losses), ran.market)
        return CameTrue(ran, surplus)


def _market_of(n: pypsa.Network, result: Result, hook: Hook | None) -> Market:
    if not isinstance(result, Result):
        raise InputError(f"result is a {type(result).__name__}. Give what clear or read_result returned.")
    commitment = result.commitment.to_numpy()
    if (abs(commitment - commitment.round()) > 1e-4).any():
        raise InputError(
            "The result was solved with linearized_unit_commitment, which is not covered here. Use clear."
        )
    if result.costs["other"] and hook is None:
        warn(
            f"The result has {result.costs['other']:g} of other cost, which this evaluation leaves out. If "
            "it comes from your own hook, pass that as extra_functionality."
        )
    return Market(n, result.schedule.index)


def _losses_for(market: Market, result: Result, given: GivenLosses | None) -> Losses:
    if given is not None:
        return checked_losses(given)
    noted = result.provenance.transmission_losses if result.provenance else None
    if noted is None and (totals.part(result.operation, "loss", "attribute") > 1e-6).any(axis=None):
        raise InputError(
            "The result was solved with losses, and does not say with which. Give the same "
            "transmission_losses here."
        )
    losses = checked_losses(noted or False)
    if market.settings.transmission_losses not in (False, losses):
        warn(
            "The result was not cleared with the losses that are set on the network, and is evaluated as it "
            "was cleared. To choose, give the evaluation its own transmission_losses."
        )
    return losses


def _with_losses(market: Market, losses: Losses) -> Market:
    if losses == market.settings.transmission_losses:
        return market
    configure(n := copy_network(market.n), transmission_losses=losses)
    return Market(n, market.snapshots)


def _measured(
    models: Mapping[int, Meters], tasks: list[Task], workers: Workers, scenarios: pd.Index
) -> Iterator[tuple[int, Measured]]:
    count, done, started = worker_count(workers), 0, time.monotonic()
    # Left to choose, work here until the pace shows that the rest is worth other processes.
    while workers is None and done < len(tasks):
        yield done, measure_all(models, [tasks[done]])[0]
        done += 1
        left, spent = len(tasks) - done, time.monotonic() - started
        if left and spent > 0.5 and spent / done * left * (1 - 1 / min(count, left)) > _START_UP:
            break
    size = int(np.clip((len(tasks) - done) // (4 * count), 1, _BATCH))
    batches = [tasks[start : start + size] for start in range(done, len(tasks), size)]
    with closing(run_tasks(measure_all, batches, models, workers=workers)) as answers:
        for batch, answer in answers:
            positions = [task.position for task in batch]
            if isinstance(answer, Crashed):
                raise RuntimeError(f"Scenario {listed(scenarios[positions])}: {answer.reason}")
            yield from zip(positions, answer, strict=True)
