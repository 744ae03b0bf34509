"""The RTS-GMLC test system as a PyPSA network."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from ...errors import InputError, listed, suggestion
from ...market.declare.participants import allow_spillage
from ...market.network import quiet
from ...market.values import number
from .cost_curves import CostCurve, Polynomial, piecewise
from .grid import add_branches, add_carriers, add_dc_lines, add_shunts, add_table
from .notes import Notes
from .rts_gmlc_files import Source, buses_in, frame
from .rts_gmlc_reserves import add_reserve_products
from .units import Unit, add_units

MAX_HOURS = 100 * 8784

_THERMAL = ("CT", "CC", "STEAM", "NUCLEAR")
_PROFILED = {"WIND": "wind", "PV": "solar", "RTPV": "rooftop solar", "HYDRO": "hydro", "ROR": "hydro"}
_STORING = {"STORAGE": "storage", "CSP": "concentrated solar"}
_UNIT_TYPES = (*_THERMAL, *_PROFILED, *_STORING, "SYNC_COND")
_GEN_NUMBERS = (
    *("PMax MW", "PMin MW", "Min Down Time Hr", "Min Up Time Hr", "Ramp Rate MW/Min"),
    *("Start Heat Cold MBTU", "Non Fuel Start Cost $", "Non Fuel Shutdown Cost $", "Fuel Price $/MMBTU"),
    *("HR_avg_0", "VOM", "Pump Load MW", "Storage Roundtrip Efficiency"),
)
_STEPS = range(1, 10)
_SHARES, _HEAT_RATES = [f"Output_pct_{k}" for k in _STEPS], [f"HR_incr_{k}" for k in _STEPS]


def read_rts_gmlc(
    folder: str | PathLike[str], start: Any = "2020-07-15", hours: int = 24, *, reserves: bool = False
) -> pypsa.Network:
    """Read the RTS-GMLC test system, with its day-ahead series, as a network of hourly snapshots.

    Thermal units are committable and have cost blocks, which need `clear` or `extra_functionality`. Wind
    and utility solar may be spilled. `n.meta["import_notes"]` lists what was assumed or left out.

    Args:
        folder: The top of the RTS-GMLC repository, or its folder RTS_Data or SourceData.
        start: The first snapshot: a date, or a date and a full hour.
        hours: The number of snapshots.
        reserves: Whether to read the seven reserve products, which eligible units then offer for nothing.

    Raises:
        InputError: If a table is missing or not sound, or the series do not cover the snapshots.

    Warns:
        InputWarning: Once, if something that changes results was left out or approximated.
    """
    source, notes = Source(Path(folder), _snapshots(start, hours)), Notes()
    with quiet():
        n = pypsa.Network(name="RTS-GMLC")
        n.set_snapshots(source.snapshots)
        _add_buses_and_loads(n, source, notes)
        _add_branches(n, source, notes)
        gens = _read_generators(source, n.c.buses.static.index)
        _add_thermal_units(n, gens[gens["type"].isin(_THERMAL)], notes)
        _add_profiled_units(n, gens[gens["type"].isin(_PROFILED)], source, notes)
        _add_storage(n, gens[gens["type"].isin(_STORING)], source, notes)
        add_carriers(n)
        _add_outage_rates(n, source, notes)
        if reserves:
            add_reserve_products(n, source, notes)
        else:
            notes.remark("The source's reserve requirements are left out, since they were not asked for.")
    notes.remark("Series are the day-ahead ones. Synchronous condensers and emissions are left out.")
    notes.attach(n)
    return n


def _snapshots(start: Any, hours: int) -> pd.DatetimeIndex:
    if number(hours, "hours", least=1, whole=True) > MAX_HOURS:
        raise InputError(f"hours is {hours}, and at most {MAX_HOURS} can be read.")
    try:
        first = pd.to_datetime(str(start), format="ISO8601")
    except ValueError:
        first = pd.NaT
    if pd.isna(first) or first.tz is not None or first != first.floor("h"):
        raise InputError(
            f"start is {start!r}. Give a full hour without a time zone, as in '2020-07-15 06:00'."
        )
    return pd.date_range(first, periods=int(hours), freq="h")


def _add_buses_and_loads(n: pypsa.Network, source: Source, notes: Notes) -> None:
    numbers = ("BaseKV", "MW Load", "MW Shunt G")
    table = source.table("bus.csv", ["Bus ID", "Area", *numbers], ["lng", "lat"])
    buses = frame(table, "Bus ID", numbers).assign(area=table.texts("Area"))
    place = {"x": table.numbers("lng", gaps=True), "y": table.numbers("lat", gaps=True)}
    add_table(n, "Bus", pd.DataFrame({"v_nom": buses["BaseKV"], **place}))
    add_shunts(n, buses["MW Shunt G"], notes)
    for area, loaded in buses[buses["MW Load"] != 0].groupby("area"):
        names = [f"load {bus}" for bus in loaded.index]
        mw = np.outer(
            source.series("Area", str(area), "MW Load"), loaded["MW Load"] / loaded["MW Load"].sum()
        )
        n.add("Load", names, bus=list(loaded.index), p_set=pd.DataFrame(mw, n.snapshots, names))
    notes.remark("Each area's load is split over its buses in proportion to their MW Load.")


def _add_branches(n: pypsa.Network, source: Source, notes: Notes) -> None:
    def read(file: str, columns: dict[str, str]) -> pd.DataFrame:
        table = source.table(file, ["UID", "From Bus", "To Bus", *columns])
        bus0, bus1 = (buses_in(table, end, n.c.buses.static.index) for end in ("From Bus", "To Bus"))
        return frame(table, "UID", list(columns)).rename(columns=columns).assign(bus0=bus0, bus1=bus1)

    ac = read("branch.csv", {"R": "r", "X": "x", "B": "b", "Cont Rating": "rating", "Tr Ratio": "tap"})
    ac = ac.assign(shift=0.0, status=1.0, angle_min=0.0, angle_max=0.0, transformer=ac["tap"] != 0)
    add_branches(n, ac, 100.0, notes)
    if source.has("dc_branch.csv"):
        dc = read("dc_branch.csv", {"MW Load": "p_max"})
        dc = dc.assign(p_min=-dc["p_max"], active=True, fixed_loss=0.0, loss_share=0.0)
        add_dc_lines(n, dc.assign(cost=[Polynomial()] * len(dc)), notes, keep_dispatch=False)
    notes.remark("Branches have their continuous rating. A DC link is lossless, up to its MW Load each way.")


def _add_outage_rates(n: pypsa.Network, source: Source, notes: Notes) -> None:
    """A unit has its share of time out, and a branch its outages a year."""
    for file, key, rate, hours, components in (
        ("gen.csv", "GEN UID", "FOR", "MTTR Hr", ("Generator", "StorageUnit")),
        ("branch.csv", "UID", "Perm OutRate", "Duration", ("Line", "Transformer")),
    ):
        table = source.table(file, [key], [rate, hours])
        share, repair = (
            pd.Series(table.numbers(column, gaps=True), table.texts(key)) for column in (rate, hours)
        )
        share = share if rate == "FOR" else share * repair / (8760 + share * repair)
        for static in (n.components[component].static for component in components if share.notna().any()):
            static["outage_rate"], static["repair_hours"] = share, repair.where(share > 0)
    notes.remark("Units and AC branches have their outage_rate and repair_hours, to draw outages from.")


def _read_generators(source: Source, buses: pd.Index) -> pd.DataFrame:
    required = ["GEN UID", "Bus ID", "Unit Type", "Fuel", *_GEN_NUMBERS, _SHARES[0], _HEAT_RATES[0]]
    table = source.table("gen.csv", required, [*_SHARES, *_HEAT_RATES])
    types = [text.upper() for text in table.texts("Unit Type")]
    for row, kind in enumerate(types):
        if kind not in _UNIT_TYPES:
            raise table.error(f"{kind!r} is not known. {suggestion(kind, _UNIT_TYPES)}", row, "Unit Type")
    return frame(table, "GEN UID", _GEN_NUMBERS).assign(
        bus=buses_in(table, "Bus ID", buses),
        type=types,
        fuel=[{"ng": "gas"}.get(fuel.lower(), fuel.lower()) for fuel in table.texts("Fuel")],
        **{column: table.numbers(column, gaps=True) for column in (*_SHARES, *_HEAT_RATES)},
    )


def _add_thermal_units(n: pypsa.Network, gens: pd.DataFrame, notes: Notes) -> None:
    units = [
        Unit(
            name=str(name),
            bus=gen["bus"],
            p_min=gen["PMin MW"],
            p_max=gen["PMax MW"],
            cost=_cost(str(name), gen),
            carrier=gen["fuel"],
            start_up_cost=gen["Start Heat Cold MBTU"] * gen["Fuel Price $/MMBTU"]
            + gen["Non Fuel Start Cost $"],
            shut_down_cost=gen["Non Fuel Shutdown Cost $"],
            mw_per_minute=gen["Ramp Rate MW/Min"],
            min_up_time=gen["Min Up Time Hr"],
            min_down_time=gen["Min Down Time Hr"],
        )
        for name, gen in gens.iterrows()
    ]
    add_units(n, units, notes, committable=True)
    notes.caution("Every start costs as much as a cold one, and minimum times are rounded up to whole hours.")
    notes.remark(
        "A thermal unit's cost at minimum output, above its first block's price, is a stand-by cost."
    )


def _cost(name: str, gen: pd.Series) -> CostCurve:
    """Heat rates are in Btu/kWh, so MW times heat rate is thousandths of an MMBtu an hour."""
    if gen["PMax MW"] == 0:
        return Polynomial()
    shares, rates = gen[_SHARES].to_numpy(float), gen[_HEAT_RATES].to_numpy(float)
    given = ~np.isnan(shares)
    outputs = np.array([gen["PMin MW"], *shares[given] * gen["PMax MW"]])
    heat = np.cumsum([gen["HR_avg_0"] * outputs[0], *rates[given] * np.diff(outputs)]) / 1000
    return piecewise(
        f"unit {name!r} in gen.csv", outputs, heat * gen["Fuel Price $/MMBTU"] + outputs * gen["VOM"]
    )


def _add_profiled_units(n: pypsa.Network, gens: pd.DataFrame, source: Source, notes: Notes) -> None:
    gens = gens[gens["PMax MW"] > 0]
    carriers = gens["type"].map(_PROFILED)
    static = {"bus": gens["bus"], "carrier": carriers, "p_nom": gens["PMax MW"], "marginal_cost": gens["VOM"]}
    add_table(n, "Generator", pd.DataFrame(static))
    must_take = [name for name in gens.index if source.has_series("Generator", name, "PMin MW")]
    for attr, parameter, names in (("p_max_pu", "PMax MW", gens.index), ("p_min_pu", "PMin MW", must_take)):
        mw = pd.DataFrame({name: source.series("Generator", name, parameter) for name in names}, n.snapshots)
        per_unit = mw / gens["PMax MW"][mw.columns]
        for name in per_unit.columns[((per_unit < 0) | (per_unit > 1 + 1e-6)).any()]:
            raise InputError(
                f"The series of {name!r} runs from {mw[name].min():g} to {mw[name].max():g} MW, beyond 0 to "
                f"its PMax MW of {gens.at[name, 'PMax MW']:g} in gen.csv. Give the series in MW."
            )
        n.c.generators.dynamic[attr] = per_unit.rename_axis(columns="name")
    if len(spilled := gens.index.difference(must_take)):
        allow_spillage(n, spilled)
    notes.remark("Wind and utility solar may be spilled at no cost. Hydro and rooftop solar are must-take.")


def _add_storage(n: pypsa.Network, gens: pd.DataFrame, source: Source, notes: Notes) -> None:
    gens = gens[gens["PMax MW"] > 0]
    if gens.empty:
        return
    volumes = ("Max Volume GWh", "Initial Volume GWh")
    table = source.table("storage.csv", ["GEN UID", "Storage", "position", *volumes])
    reservoirs = (frame(table, "Storage", volumes) * 1000).assign(unit=table.texts("GEN UID"))
    heads = reservoirs[[position.lower() == "head" for position in table.texts("position")]]
    for name, gen in gens.iterrows():
        own = heads[heads["unit"] == name]
        if len(own) != 1:
            raise InputError(f"{table.source} has {len(own)} rows with position head for {name!r}. Give one.")
        (capacity, initial), solar = own.iloc[0][list(volumes)], gen["type"] == "CSP"
        efficiency = 1.0 if solar else np.sqrt(gen["Storage Roundtrip Efficiency"] / 100)
        n.add(
            "StorageUnit",
            name,
            bus=gen["bus"],
            carrier=_STORING[gen["type"]],
            p_nom=gen["PMax MW"],
            p_min_pu=-gen["Pump Load MW"] / gen["PMax MW"],
            marginal_cost=gen["VOM"],
            max_hours=capacity / gen["PMax MW"],
            state_of_charge_initial=initial,
            efficiency_store=efficiency,
            efficiency_dispatch=efficiency,
            # The pointer names the reservoir, but the series' column is that of the unit.
            inflow=source.series("Generator", own.index[0], "Natural_Inflow", str(name)) if solar else 0.0,
        )
    notes.remark("Storage starts at the source's initial volume, whatever the date, and may end empty.")
    if len(plants := gens.index[gens["type"] == "CSP"]):
        notes.caution(
            f"Concentrated solar, {listed(plants)}, is storage with an inflow: its minimum output, start "
            "costs and part-load efficiency are left out."
        )
