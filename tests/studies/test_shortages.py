"""An evaluation says when, where and why load is shed."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_flexdemand as fd
from pypsa_flexdemand.studies.evaluation.intervals import share_of_hours_interval
from tests.marks import slow


def test_three_units_beside_the_sun_lose_load_as_in_pras():
    """The figures are those of a test of NREL's PRAS. Each scenario is one state of the three units."""
    n, units = pypsa.Network(snapshots=range(4)), ["a", "b", "c"]
    n.add("Bus", "grid")
    n.add("Load", "town", bus="grid", p_set=[25, 28, 27, 24])
    n.add("Generator", "sun", bus="grid", p_nom=10, p_max_pu=[0.5, 0.6, 0.7, 0.8])
    n.add("Generator", units, bus="grid", p_nom=10, marginal_cost=20)
    fd.offer_reserve(n, units, up=0, down=0)
    fd.allow_load_shedding(n, cost=1000)
    states = {"".join(map(str, out)): out for out in itertools.product((0, 1), repeat=3)}
    chances = {name: 0.1 ** sum(out) * 0.9 ** (3 - sum(out)) for name, out in states.items()}
    rows = [
        {"scenario": s, "component": "Generator", "name": u}
        for s in states
        for u in itertools.compress(units, states[s])
    ]
    fd.set_scenarios(n, outages=rows, probabilities=chances)
    evaluation = fd.evaluate(n, fd.clear(n), outages=rows, probabilities=chances)
    table = evaluation.by_snapshot
    assert table["loss_of_load_probability"].tolist() == pytest.approx([0.028, 0.271, 0.028, 0.028])
    assert table["shedding"].tolist() == pytest.approx([0.29, 0.832, 0.29, 0.178])
    assert evaluation.by_bus.loc[
        "grid", ["loss_of_load_probability", "shedding_hours", "shedding"]
    ].tolist() == pytest.approx([0.271, 0.355, 1.59])
    assert evaluation.reliability()["mean"] == pytest.approx(1 - 0.355 / 4)
    assert evaluation.causes.loc[(slice(None), "reserve ran out"), "shedding"].tolist() == pytest.approx(
        table["shedding"].tolist()
    )


def short_of_wind(fault):
    """In the second hour the south's farm may give 40 MW less, and 30 MW of reserve are held for it."""
    n = pypsa.Network(snapshots=range(2))
    n.snapshot_weightings *= 0.5
    n.add("Bus", ["north", "south"], country=["N", "S"])
    ends = {"bus0": "north", "bus1": "south"}
    if fault == "link":
        n.add("Link", "tie", p_nom=70, **ends)
    elif fault == "security":
        n.add("Line", ["tie", "twin"], x=0.1, s_nom=[70, 500], **ends)
        fd.require_security(n)
    else:
        n.add("Line", "tie", x=0.1, s_nom=70 if fault == "line" else 500, **ends)
    n.add("Load", "town", bus="south", p_set=100)
    n.add("Generator", "farm", bus="south", p_nom=40)
    n.add(
        "Generator",
        "gas",
        bus="north",
        p_nom=100,
        marginal_cost=50,
        ramp_limit_up=0.1 if fault == "ramp" else np.nan,
    )
    fd.allow_spillage(n, "farm", cost=2000)  # or gas would ramp up early
    fd.allow_load_shedding(n, cost=1000)
    fd.configure(n, spinning_minutes=120)
    if fault == "store":
        n.add(
            "StorageUnit",
            "dam",
            bus="north",
            p_nom=30,
            state_of_charge_initial=20,
            p_min_pu=0,
            marginal_cost=90,
        )
        fd.offer_reserve(n, "dam", component="StorageUnit", up=1)
    else:
        fd.offer_reserve(n, "gas", up=1)
    fd.require_reserve(n, up=30, places="north")
    return n


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("line", ("line full", "tie")),
        slow("link", ("line full", "tie")),
        slow("security", ("line full", "tie")),
        slow("ramp", ("ramp bound", "gas")),
        slow("store", ("store empty", "dam")),
    ],
)
def test_a_shortage_has_its_causes(fault, cause, tmp_path):
    n = short_of_wind(fault)
    result, calm = fd.clear(n), [0, 0] if fault == "store" else [1, 0]
    wind = {"usual": {"farm": 0.999}, "calm": {"farm": calm}}
    evaluation = fd.evaluate(n, result, wind | {"usual": {"farm": 1}}, zones="country")
    mwh = evaluation.causes["shedding"].groupby(level=["cause", "name"]).sum().to_dict()
    assert mwh == pytest.approx(
        {cause: 20 / 4, ("reserve ran out", ""): (20 if fault == "store" else 10) / 4}
    )
    assert evaluation.by_zone["shedding"].to_dict() == pytest.approx({"N": 0, "S": sum(mwh.values())})
    assert evaluation.by_snapshot_and_zone["up"].sum() == pytest.approx(evaluation.by_bus.at["north", "up"])
    assert " at ".join(cause) in repr(evaluation)
    if fault == "line":
        fd.write_report(evaluation, tmp_path / "page.html", against=result)
        assert "line full: tie" in (tmp_path / "page.html").read_text()
        assert "by hour and zone" in (tmp_path / "page.html").read_text()


@pytest.mark.slow
def test_the_tables_agree_with_the_summary_and_take_no_more_room_for_more_draws():
    n = short_of_wind("line")
    result, rng, sizes = fd.clear(n), np.random.default_rng(0), []
    for count in (30, 300):
        wind = pd.DataFrame(
            rng.uniform(size=(2, count)), columns=pd.MultiIndex.from_product([range(count), ["farm"]])
        )
        evaluation = fd.evaluate(n, result, wind, workers=1)
        sizes.append(len(pickle.dumps(evaluation.tally)))
    assert sizes[0] == sizes[1]
    whole, summary = (
        evaluation.by_zone.loc["system"],
        evaluation.summary().rename({"loss_of_load": "loss_of_load_probability"}),
    )
    for measure in ("shedding", "shedding_hours", "up", "loss_of_load_probability"):
        assert whole[[measure, f"{measure}_low", f"{measure}_high"]].tolist() == pytest.approx(
            summary.loc[measure].tolist()
        )


@pytest.mark.parametrize(("chance", "hours"), [(0.01, 24), (0.06, 4), (0.2, 1)])
def test_the_interval_of_the_reliability_holds_however_the_hours_cluster(chance, hours):
    shares = (np.random.default_rng(0).uniform(size=(1000, 300)) < chance) * hours / 24
    ends = np.array([share_of_hours_interval(own, np.full(300, 1 / 300), 300, 0.95)[1:] for own in shares])
    assert np.mean((ends[:, 0] <= chance * hours / 24) & (chance * hours / 24 <= ends[:, 1])) > 0.93
    assert np.median(ends[:, 1]) < 3 * chance * hours / 24


@pytest.mark.parametrize(
    ("branch", "mw", "foresight", "shed"),
    [
        ("Line", 500, None, [10, 30]),
        slow("Line", 40, None, [20, 20]),  # the town's farm is calm, and the line to it is full
        slow("Link", 500, None, [10, 30]),
        slow("Line", 500, 0, [10, 30]),
    ],
)
def test_buses_share_a_shortage_by_their_load(branch, mw, foresight, shed):
    n = pypsa.Network(snapshots=range(2))
    n.add("Bus", ["town", "city"])
    ends = {"bus0": "city", "bus1": "town"}
    n.add(branch, "tie", **ends, **({"x": 0.1, "s_nom": mw * 0.75} if branch == "Line" else {"p_nom": mw}))
    n.add("Load", ["town", "city"], bus=["town", "city"], p_set=[50, 150])
    n.add("Generator", "gas", bus="city", p_nom=160, marginal_cost=50, ramp_limit_up=0.1)
    n.add("Generator", "farm", bus="town", p_nom=40)
    fd.allow_spillage(n, "farm", cost=0)
    fd.allow_load_shedding(n, cost=1000)
    calm = {"calm": {"farm": [1, 0]}}
    operator = {} if foresight is None else {"foresight": foresight, "outlook": {"p_max_pu": calm}}
    evaluation = fd.evaluate(n, fd.clear(n), calm, details=True, **operator)
    assert evaluation.by_bus["shedding"].tolist() == pytest.approx(shed, abs=1e-4)
    assert evaluation.shedding.sum().tolist() == pytest.approx(shed, abs=1e-4)
    assert evaluation.flows.iloc[1].item() == pytest.approx(50 - shed[0], abs=1e-4)
