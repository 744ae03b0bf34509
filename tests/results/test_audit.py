"""Tamper with each kind of table, or tighten a rule after the solve, and see the audit catch it."""

import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pypsa_flexdemand as fd
from pypsa_flexdemand.market.network import assign, copy_network
from tests.networks import set_wind, two_buses


@pytest.fixture(scope="module")
def cleared():
    n = two_buses(periods=4)
    n.add("Line", "second", bus0="north", bus1="south", x=0.2, s_nom=500, carrier="AC")
    n.add(
        "Generator",
        "unit",
        bus="south",
        p_nom=40,
        p_min_pu=0.5,
        committable=True,
        marginal_cost=[99, 1, 1, 99],
    )
    n.add("StorageUnit", "battery", bus="south", p_nom=5, efficiency_store=0.9, state_of_charge_initial=4)
    fd.offer_reserve(n, "cheap", up=2, down=2)
    fd.add_lse(n, "shops", bus="south", p_min=2, p_max=9, utility=30, up=1, down=1, energy=20)
    fd.add_industry(n, "plant", bus="south", base_load=3, utility=70, up=0.1, down=0.1, non_spinning=0.1)
    fd.add_industrial_process(n, "melt", industry="plant", block_mw=2, blocks=4, max_blocks=2, deadline=2)
    fd.add_industrial_process(n, "cast", industry="plant", block_mw=2, blocks=1, after="melt", min_gap=1)
    fd.add_industrial_process(n, "mill", industry="plant", block_mw=1, blocks=4, max_blocks=1)
    fd.allow_load_shedding(n, cost=500)
    fd.require_reserve(n, up=5)
    set_wind(n, calm=0.1, windy=0.9)
    return n, fd.clear(n, gap=0)


@pytest.mark.slow
def test_a_sound_result_has_no_violation_also_on_an_unsolved_copy(cleared, tmp_path):
    n, result = cleared
    fd.write_case(n, tmp_path / "case")
    assert fd.audit(fd.read_case(tmp_path / "case"), result) == []


@pytest.mark.parametrize(
    ("table", "column", "change", "rule", "component", "scenario"),
    [
        ("schedule", "dear", 3, "day-ahead balance (41)", "north", None),
        ("schedule", "farm", 60, "schedule plus reserve under the maximum", "farm", None),
        ("schedule", "melt", -0.5, "whole blocks (20)", "melt", None),
        ("schedule", "cast", 2, "gap after 'melt' (31)", "cast", None),
        ("schedule", "cheap", np.nan, "a number in schedule", "cheap", None),
        ("commitment", "unit", -1, "schedule plus reserve under the maximum", "unit", None),
        ("scenario_commitment", ("calm", "unit"), -0.5, "whole status", "unit", "calm"),
        ("reserves", ("up", "cheap"), -1, "deployment within reserve", "cheap", "calm"),
        ("reserves", ("up", "dear"), 1, "up reserve as offered", "dear", None),
        ("reserves", ("up", "melt"), 5, "up reserve within the plan (34)", "melt", None),
        ("reserves", ("down", "cast"), 2, "down reserve inside the span (37)", "cast", None),
        ("reserves", ("non_spinning", "melt"), 2, "non-spinning reserve outside the span (40)", "melt", None),
        ("dispatch", ("windy", "farm"), 1, "output limits (42)-(44)", "farm", "windy"),
        ("dispatch", ("calm", "cheap"), -1, "nodal balance (46)", "north", "calm"),
        ("dispatch", ("calm", "mill"), -1, "no pause (22)", "mill", "calm"),
        ("dispatch", ("calm", "melt"), 2, "blocks in a snapshot", "melt", "calm"),
        ("deployment", ("calm", "up", "cheap"), 1, "deployment follows", "cheap", "calm"),
        ("spillage", ("windy", "farm"), 1, "spillage follows", "farm", "windy"),
        ("load", ("windy", "town"), 1, "load follows", "town", "windy"),
        ("shedding", ("calm", "south"), 101, "shedding within the load (45)", "south", "calm"),
        ("flows", ("calm", "tie"), 600, "flow limit (49)", "tie", "calm"),
        ("flows", ("calm", "tie"), 3, "flow follows the angles (47)", "tie", "calm"),
        ("storage", ("calm", "battery"), 1, "storage balance", "battery", "calm"),
        ("scheduled_storage", "battery", 9, "storage level", "battery", None),
        ("firm_reserves", ("up", "mill"), 1, "firm up reserve is delivered", "mill", None),
        ("called_plan", "melt", 2, "called plan: blocks in a snapshot", "melt", None),
    ],
)
@pytest.mark.slow
def test_a_tampered_table_is_caught_with_its_place(cleared, table, column, change, rule, component, scenario):
    n, result = cleared
    tampered, when = getattr(result, table).copy(), n.snapshots[1]
    tampered.loc[when, column] += change
    found = fd.audit(n, replace(result, **{table: tampered}))
    places = [(v.component, v.snapshot, v.scenario) for v in found if v.rule.startswith(rule) and v.size > 0]
    assert (component, when, scenario) in places


def test_tampered_costs_are_caught_with_their_size(cleared):
    n, result = cleared
    moved = result.costs.copy()
    moved[["unit_reserve", "spillage"]] += [2, -2]
    found = fd.audit(n, replace(result, costs=moved, expected_cost=result.expected_cost - 5))
    assert {v.component: v.size for v in found} == pytest.approx(
        {"unit_reserve": 2, "spillage": 2, "expected_cost": 5}
    )
    assert str(found[0]) == "cost (1): 'unit_reserve', by 2"


@pytest.mark.parametrize(
    ("component", "names", "values", "rule"),
    [
        ("Generator", ["unit"], {"min_up_time": 3, "up_time_before": 0}, "minimum up time (6)"),
        ("Generator", ["unit"], {"min_down_time": 2}, "minimum down time (7)"),
        ("Generator", ["unit"], {"ramp_limit_start_up": 0.6}, "ramp up (10)"),
        ("Generator", ["unit"], {"ramp_limit_shut_down": 0.6}, "ramp down (11)"),
        ("Generator", ["cheap"], {"ramp_limit_up": 0.01}, "response time (13)"),
        ("Generator", ["shops"], {"energy1": 21}, "energy from snapshot 0 to 4"),
        ("Generator", ["mill"], {"max_duration": 3}, "completion time (24)"),
        ("Generator", ["mill"], {"blocks": 3}, "all blocks done (19)"),
        ("Generator", ["melt"], {"profile": "1 2 1"}, "profile"),
        ("Generator", ["melt", "mill"], {"equipment1": "crane"}, "one process at a time on 'crane'"),
        ("Load", ["plant"], {"max_power": 7}, "the plant's max_power"),
        ("Line", ["tie"], {"v_ang_max": 1}, "v_ang_max (48)"),
    ],
)
@pytest.mark.slow
def test_a_rule_that_the_result_was_not_held_to_is_caught(cleared, component, names, values, rule):
    n = copy_network(cleared[0])
    assign(n, component, names, **values)
    assert rule in {violation.rule for violation in fd.audit(n, cleared[1])}


def test_results_import_nothing_from_the_model():
    files = list((Path(fd.__file__).parent / "results").rglob("*.py"))
    imports = [
        node
        for file in files
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom)
    ]
    assert imports
    assert not [node.module for node in imports if {"model", "solve"} & set((node.module or "").split("."))]
