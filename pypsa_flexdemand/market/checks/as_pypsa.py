"""What PyPSA refuses, in its consistency check or while it builds. `clear` skips that slow check."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
import pypsa

from ...errors import InputError, suggestion
from ..data.market import NOMINAL, PASSIVE_BRANCHES
from ..network import names_of, text_column

ON_SUMS = ("primary_energy", "operational_limit")
_TECHNOLOGY_EXPANSION = "tech_capacity_expansion_limit"
ON_CAPACITY = (
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
    _TECHNOLOGY_EXPANSION,
)


def check_references(n: pypsa.Network) -> None:
    """Every bus and type exists, also those of inactive components."""
    buses = names_of(n, "Bus")
    for c in n.components:
        for column in (column for column in c.static if re.fullmatch(r"bus\d*", str(column))):
            optional = c.name == "GlobalConstraint" or column not in ("bus", "bus0", "bus1")
            _refuse_unknown(c.name, c.static, column, "bus", buses, optional=optional)
        if c.name in PASSIVE_BRANCHES:
            kind = f"{c.name}Type"
            _refuse_unknown(c.name, c.static, "type", kind, names_of(n, kind), optional=True)


def check_as_pypsa(n: pypsa.Network) -> None:
    """For a network whose numbers are known to be numbers."""
    for c in n.components:
        if c.name in NOMINAL:
            _check_investment(c.name, c.static)
            _check_commitment(c.name, c.static, can_commit="committable" in c.defaults.index)
            _check_maintenance(c.name, c.static, n.snapshot_weightings["generators"].sum())
        for column in (column for column in c.static if re.fullmatch(r"delay\d*", str(column))):
            _refuse(c.name, c.static[column] < 0, f"{column} cannot be negative.")
    _check_phase_shifts(n.components["Transformer"].static)
    _check_global_constraints(n)
    if n.has_scenarios:
        _check_stochastic(n)


def refuse_curves(n: pypsa.Network) -> None:
    for c in n.components.values():
        for attr, curves in c.piecewise.items():
            if not curves.empty:
                raise InputError(
                    f"{c.name} {curves.columns.get_level_values('name')[0]!r} has a piecewise {attr}, which "
                    "PyPSA refuses with scenarios. Give it one value instead."
                )


def _refuse(component: str, wrong: pd.Series, problem: str) -> None:
    for name in wrong.index.get_level_values("name")[wrong.to_numpy(bool)]:
        raise InputError(f"{component} {name!r}: {problem}")


def _refuse_unknown(
    component: str, static: pd.DataFrame, column: str, kind: str, known: pd.Index, *, optional: bool
) -> None:
    allowed = [*known, ""] if optional else list(known)
    suspects = static.loc[~static[column].isin(allowed), [column]]
    named = text_column(suspects, column)
    for value in named[~named.isin(allowed)]:
        _refuse(component, named == value, f"there is no {kind} {value!r}. {suggestion(value, known)}")


def _check_investment(component: str, static: pd.DataFrame) -> None:
    for attr in ("discount_rate", "lifetime"):
        lacking = static["overnight_cost"].notna() & static[attr].isna()
        _refuse(component, lacking, f"it has an overnight_cost and no {attr}. Give one.")


def _check_commitment(component: str, static: pd.DataFrame, *, can_commit: bool) -> None:
    if "committable" not in static:
        return
    committable = static["committable"].eq(True) & static["active"]
    if can_commit:
        _refuse(
            component,
            committable & np.isinf(static["p_nom"].astype(float)) & ~static["p_nom_extendable"],
            "it is committable and its p_nom is infinite, so a status cannot limit it. Give a finite p_nom.",
        )
        return
    cure = "Remove the column committable, or put a committable Link in front of it."
    for wrong in (committable, static["committable"].isna()):
        _refuse(component, wrong, f"a {component} cannot be committable in PyPSA. {cure}")


def _check_maintenance(component: str, static: pd.DataFrame, hours: float) -> None:
    if "maintenance_events" not in static or not static["maintainable"].any():
        return
    units = static[static["maintainable"]]
    duration, events = units["maintenance_duration"], units["maintenance_events"]
    for wrong, cure in (
        ((duration <= 0) | (events <= 0), "give a positive maintenance_duration and maintenance_events"),
        (duration * events > hours, f"its maintenance must fit in the network's {hours:g} hours"),
        (units["p_nom_extendable"] & np.isinf(units["p_nom_max"]), "give a finite p_nom_max"),
    ):
        _refuse(component, wrong, f"it is maintainable, so {cure}.")


def _check_phase_shifts(static: pd.DataFrame) -> None:
    least, most = static["phase_shift_min"], static["phase_shift_max"]
    _refuse("Transformer", least > most, "phase_shift_min is above phase_shift_max. Swap them.")
    unbounded = (least < most) & np.isinf(most - least)
    _refuse("Transformer", unbounded, "its phase shift has no limit. Give a finite phase_shift_min and _max.")


def _check_global_constraints(n: pypsa.Network) -> None:
    static, carriers = n.components["GlobalConstraint"].static, n.components["Carrier"].static
    # Those of other types are left to the user's hook.
    built = static[static["type"].isin([*ON_SUMS, *ON_CAPACITY])]
    for wrong, problem in (
        (built["constant"].isna(), "constant is NaN. Give a number."),
        (~built["sense"].isin(["<=", "==", ">=", "=", "<", ">"]), "sense must be '<=', '==' or '>='."),
        (
            built["type"].isin(ON_SUMS) & built["investment_period"].notna(),
            "it has an investment_period, and the network has none. Set it to NaN.",
        ),
    ):
        _refuse("GlobalConstraint", wrong, problem)
    emissions = built.loc[built["type"] == "primary_energy", "carrier_attribute"]
    for attr in emissions.unique():
        counts = emissions == attr
        if attr not in carriers:
            _refuse("GlobalConstraint", counts, f"carriers have no {attr!r}. {suggestion(attr, carriers)}")
        if n.has_scenarios:
            emitting = carriers.index[carriers[attr] != 0].unique("scenario")
            _refuse(
                "GlobalConstraint",
                counts & ~counts.index.isin(emitting, level="scenario"),
                f"in some scenario no carrier has any {attr}, which PyPSA cannot build. Give one a value, or "
                "remove the constraint.",
            )


def _check_stochastic(n: pypsa.Network) -> None:
    refuse_curves(n)
    cure = "which PyPSA refuses with scenarios. Use p_nom_max."
    kinds, buses = n.components["GlobalConstraint"].static["type"], n.components["Bus"].static
    _refuse("GlobalConstraint", kinds == _TECHNOLOGY_EXPANSION, f"it is a {_TECHNOLOGY_EXPANSION}, {cure}")
    for column in (column for column in buses if str(column).startswith("nom_")):
        _refuse("Bus", buses[column].notna(), f"it has a {column}, {cure}")
