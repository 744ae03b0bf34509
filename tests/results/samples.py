"""Results to show and save. `full_result` comes from the frozen file, and needs no solver."""

import html
import re
from dataclasses import fields, is_dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import pypsa_flexdemand as fd

# Never rewrite this file: it proves that what format 1 saved can still be read. It holds four hours of
# two buses, two scenarios, every kind of participant, a risk preference and a requirement with a shortfall.
FORMAT_1 = Path(__file__).with_name("format_1.zip")


@cache
def full_result():
    return fd.load_result(FORMAT_1)


@cache
def plain_result():
    """From the hook alone: one snapshot, a generator and a load, and nothing else."""
    import pypsa

    n = pypsa.Network()
    n.add("Bus", "a")
    n.add("Generator", "G", bus="a", p_nom=100, marginal_cost=10)
    n.add("Load", "L", bus="a", p_set=30)
    n.optimize(extra_functionality=fd.extra_functionality, include_objective_constant=False)
    return replace(fd.read_result(n), bound=np.nan, gap=np.nan)


def changed(record, change):
    """The result with `change` applied to each of its tables."""
    values = {field.name: getattr(record, field.name) for field in fields(record)}
    tables = {name: change(v) for name, v in values.items() if isinstance(v, pd.DataFrame | pd.Series)}
    return replace(record, **tables, **{n: changed(v, change) for n, v in values.items() if is_dataclass(v)})


def with_snapshots(result, snapshots):
    return changed(result, lambda t: t.set_axis(snapshots) if t.index.name == "snapshot" else t)


def renamed(result, names):
    def rename(table):
        table = table.rename(index=names)
        return table.rename(columns=names).replace(names) if table.ndim == 2 else table

    return changed(result, rename)


def enlarged(result, units=73, scenarios=50):
    """Copies of the unit "Peaker" and of the scenario "calm", up to those numbers. The sums do not hold."""

    def copied(table, label, count):
        for axis, index in enumerate(table.axes):
            labels = index.to_frame(index=False).astype(object)
            if len(rows := labels[(labels == label).any(axis=1)]):
                number = np.repeat(range(count), len(rows))[:, None]
                rows = rows.iloc[np.tile(range(len(rows)), count)]
                labels = pd.concat(
                    [labels, rows.mask(rows == label, rows + number.astype(str).astype(object))]
                )
                index = pd.MultiIndex.from_frame(labels) if index.nlevels > 1 else pd.Index(labels.squeeze())
                table = table.take(labels.index, axis=axis).set_axis(index, axis=axis)
        return table

    large = changed(result, lambda t: copied(copied(t, "Peaker", units - 2), "calm", scenarios - 2))
    return replace(large, probabilities=large.probabilities / large.probabilities.sum())


@cache
def outage_result():
    """A day of two halves with no wind: uncertain load, a unit that may trip, a requirement and security.

    Coal at 10 serves 90 or 110 MW. With a chance of 10% it trips, and gas at 50 serves 100 MW.
    """
    import pypsa

    n = pypsa.Network(name="Two towns")
    n.set_snapshots(pd.date_range("2030-01-01", periods=2, freq="12h"), default_snapshot_weightings=12)
    n.add("Carrier", ["AC", "hard coal", "gas"], color=["", "", "#123456"])
    n.add("Bus", ["north", "south", "east"], x=[9, 10, 0], y=[54, 48, 0])
    ends = {"bus0": ["north", "north", "south"], "bus1": ["south", "south", "east"]}
    n.add("Line", ["left", "right", "spur"], x=0.1, s_nom=[100, 100, 50], carrier="AC", **ends)
    n.add("Generator", "coal", bus="north", carrier="hard coal", p_nom=200, marginal_cost=10)
    n.add("Generator", "gas", bus="south", carrier="gas", p_nom=200, marginal_cost=50)
    n.add("Load", "town", bus="south", p_set=100)
    fd.configure(n, currency="EUR")
    fd.offer_reserve(n, "coal", up=1, down=1)
    fd.offer_reserve(n, "gas", up=2, max_up=120)
    fd.allow_load_shedding(n, cost=1000)
    fd.require_reserve(n, name="south", up=[150, 50], buses="south", shortfall_cost=30)
    fd.require_security(n, emergency_rating=1.2)
    fd.set_scenarios(
        n,
        load={"low": {"town": 90}, "high": {"town": 110}, "trip": {"town": 100}},
        outages=[{"scenario": "trip", "component": "Generator", "name": "coal"}],
        probabilities={"low": 0.45, "high": 0.45, "trip": 0.1},
    )
    return fd.clear(n)


def words(page):
    """The text of a page, or of the file that holds it."""
    text = page if isinstance(page, str) else page.read_text(encoding="utf-8")
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", text)).split())
