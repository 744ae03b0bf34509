"""The result of a clearing: labelled tables that outlive the solver and the network."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from . import store
from .operated import OperatedCost
from .prices import Prices, Settlement
from .provenance import Provenance

if TYPE_CHECKING:
    import pypsa

    from .present.plots import Plots
    from .present.worth import ValueOfFlexibility


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A cleared market. Tables have the snapshots as rows, power in MW at the market and energy in MWh.

    Consumption is positive too; for storage, discharge is. A network without scenarios has one, "base".
    A participant's label is its name, or "NAME (COMPONENT)" where another component has that name too.

    Attributes:
        expected_cost: The paper's EC: expected cost less the utility of demand.
        objective: What was minimised: `expected_cost`, or the risk-adjusted cost under a risk preference.
        bound: A proven lower bound on the objective; NaN if the solver gave none.
        gap: `objective - bound`, relative to the objective with the utility of demand left out.
        status: "optimal" if the gap asked for was reached, or else why not: "time_limit", "stalled",
            "interrupted" or "stopped". After `n.optimize` it is the solver's termination condition.
        costs: Parts that sum to `expected_cost`.
        scenario_costs: The value that EC takes in each scenario.
        scenario_utility: The utility of demand that is taken off each of those.
        probabilities: Each scenario's probability.
        weightings: Each snapshot's weight in the `objective`, and its length in `hours`.
        participants: A row for each label: its `component`, `name`, `kind` (unit, wind, lse, process,
            machine, storage, converter, load or industry), `bus`, `carrier`, `industry`, `block_mw`, and
            `sign` (1 if it produces, -1 if it consumes). An industry's own row is its base load.
        schedule: Day-ahead power, a column for each participant but loads and base loads.
        commitment: Day-ahead status of the committable ones.
        reserves: Reserve held; columns (product, name), with products "up", "down" and "non_spinning".
        dispatch: Power in each scenario; columns (scenario, name).
        scenario_commitment: Status in each scenario; columns (scenario, name).
        deployment: Reserve deployed; columns (scenario, product, name).
        spillage: Wind available but not produced; columns (scenario, name).
        load: Inelastic load and base load, before shedding; columns (scenario, name).
        shedding: Load shed; columns (scenario, bus).
        flows: Flow from `bus0` on lines, transformers and links within the market; columns (scenario, name).
        loading: That flow's share of the branch's limit, with its loss; columns (scenario, name).
        scheduled_storage: Day-ahead energy in store; columns name.
        storage: Energy in store in each scenario; columns (scenario, name).
        scheduled_stocks: Day-ahead stock of each material after each snapshot; columns name.
        stocks: The stock in each scenario; columns (scenario, name).
        materials: A row for each: its `industry`, `unit`, `capacity` and `initial` stock, what is `ordered`,
            and what is expected to be `made` and `delivered`.
        plant_schedule: What plants do day-ahead beside drawing power; columns (record, name). "running" is 1
            where a machine is on, or the blocks of a process. "throughput" is a machine's rate times the
            hours, or the size of the batch that starts. "delivery" is what leaves of a material.
        plant_dispatch: The same in each scenario; columns (record, scenario, name).
        batches: A row for each scheduled batch that takes or makes a material, or is one of a free number:
            its `process`, its `first` and `last` snapshot, and its `size`.
        firm_reserves: Under requirements, the reserve that counts toward them; columns (product, name).
        counted_reserve: MW that count toward each requirement; columns (direction, requirement).
        required_reserve: MW that each requirement asks for, with any largest unit and expected shedding.
        reserve_calls: For deliverable requirements, the MW that can arrive where a call appears; columns
            (requirement, bus).
        undeliverable_reserve: For other requirements, the MW that count but could not arrive, under the
            branch that is most in the way; columns (requirement, branch).
        outages: 1 while an asset is out of service; columns (scenario, component, name).
        called_plan: Under a requirement, a plan in which each plant delivers its firm reserve.
        reserve_shortfall: MW by which each requirement is missed.
        capacities: The optimal size of extendable components, by (component, name).
        operation: What else ran, in PyPSA's terms; columns (component, attribute, scenario, name). Storage
            that charges and discharges at once has the attribute "burnt": the MW that this loses. With
            losses, branches have "loss", of which "excess_loss" is the part that their flow does not cause.
        prices: Prices, from `clear`; None after `n.optimize`.
        settlement: Payments and profits at those prices, or None.
        statistics: Expected energy, cost, revenue and reserve, with rows (component, carrier) as in
            `n.statistics()`. Capital and operational expenditure less utility add up to `expected_cost`.
        violations: What the audit found, as sentences: empty if it passed, None if it has not been run.
        provenance: The case, date, version, solver, currency, penalties and grid, for the report. None in a
            result that version 0.1 saved.
        operated: From `clear` with `foresight`, what the plan costs under such an operator. All other costs
            and tables are those of scenarios that know their whole day.
        limited_providers: The labels of those that hold reserve and have limited energy, such as plants and
            stores. What their reserve saves depends on how much of the day is known.
        history: From `clear`, a row for each time that the `objective` or the `bound` moved: the `seconds`
            since the call, and the `step` of the method that moved it. It is not saved.
    """

    expected_cost: float
    objective: float
    bound: float
    gap: float
    status: str
    costs: pd.Series
    scenario_costs: pd.Series
    probabilities: pd.Series
    weightings: pd.DataFrame
    participants: pd.DataFrame
    schedule: pd.DataFrame
    commitment: pd.DataFrame
    reserves: pd.DataFrame
    dispatch: pd.DataFrame
    scenario_commitment: pd.DataFrame
    deployment: pd.DataFrame
    spillage: pd.DataFrame
    load: pd.DataFrame
    shedding: pd.DataFrame
    flows: pd.DataFrame
    loading: pd.DataFrame
    scheduled_storage: pd.DataFrame
    storage: pd.DataFrame
    firm_reserves: pd.DataFrame
    called_plan: pd.DataFrame
    reserve_shortfall: pd.DataFrame
    capacities: pd.Series
    operation: pd.DataFrame
    prices: Prices | None
    settlement: Settlement | None
    violations: tuple[str, ...] | None = None
    history: pd.DataFrame | None = field(default=None, metadata={"stored": False})
    counted_reserve: pd.DataFrame = field(default_factory=pd.DataFrame)
    outages: pd.DataFrame = field(default_factory=pd.DataFrame)
    required_reserve: pd.DataFrame = field(default_factory=pd.DataFrame)
    provenance: Provenance | None = None
    operated: OperatedCost | None = None
    limited_providers: tuple[str, ...] = ()
    scheduled_stocks: pd.DataFrame = field(default_factory=pd.DataFrame)
    stocks: pd.DataFrame = field(default_factory=pd.DataFrame)
    materials: pd.DataFrame = field(default_factory=pd.DataFrame)
    plant_schedule: pd.DataFrame = field(default_factory=pd.DataFrame)
    plant_dispatch: pd.DataFrame = field(default_factory=pd.DataFrame)
    batches: pd.DataFrame = field(default_factory=pd.DataFrame)
    reserve_calls: pd.DataFrame = field(default_factory=pd.DataFrame)
    undeliverable_reserve: pd.DataFrame = field(default_factory=pd.DataFrame)
    statistics: pd.DataFrame = field(default_factory=pd.DataFrame)
    scenario_utility: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))

    # Each way of showing a result loads on first use, and with it matplotlib, jinja2 or openpyxl.

    def __repr__(self) -> str:
        from .present.text import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from .present.report import notebook_form

        return notebook_form(self)

    @property
    def plot(self) -> Plots:
        """The pictures, such as `result.plot.wind()`."""
        from .present.plots import Plots

        return Plots(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result to one file, by custom a .zip, which `load_result` reads back exactly."""
        store.save(self, path)

    def to_csv(self, folder: str | os.PathLike[str]) -> None:
        """Write a CSV file for each table that is not empty, and remove those of an earlier result.

        Raises:
            InputError: If the folder holds a case, whose tables have some of the same names.
        """
        from .present.export import write_csv

        write_csv(self, folder)

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write an .xlsx workbook with a sheet for each table that is not empty.

        A table with more columns than a sheet has is turned on its side, with the snapshots as columns.
        """
        from .present.export import write_excel

        write_excel(self, path)

    def to_html(
        self,
        path: str | os.PathLike[str],
        *,
        title: str = "Cleared market",
        n: pypsa.Network | None = None,
        case: str | None = None,
        flexibility: ValueOfFlexibility | None = None,
    ) -> None:
        """Write the report: one HTML file with the answer, pictures and tables, which opens offline.

        Args:
            path: The file to write.
            title: The heading.
            n: The network that was cleared, to audit the result against it for the report.
            case: The name to show for the case. By default the network's.
            flexibility: What `value_of_flexibility` returned for this market, to show what the offers save.
        """
        from .present.report import write_report

        write_report(self, path, title, n, case=case, flexibility=flexibility)


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` wrote. It needs neither the network nor a solver.

    Raises:
        InputError: If the file is missing or damaged, is no saved result, or is of a newer format.
    """
    return store.load(path, Result)
