"""A component's `sign` only changes the units of its own attributes."""

import pandas as pd
import pypsa
import pytest

import pypsa_flexdemand as fd


def market(k):
    """Every `p` is in units of k MW."""
    n = pypsa.Network(snapshots=range(2))
    n.add("Bus", "b")
    n.add("Load", "town", bus="b", sign=-k, p_set=[60 / k, 150 / k])
    n.add("Generator", "farm", bus="b", sign=k, p_nom=90 / k)
    n.add("Generator", "gas", bus="b", sign=k, p_nom=80 / k)
    n.add("StorageUnit", "pump", bus="b", sign=k, p_nom=7 / k, marginal_cost=2 * k, efficiency_store=0.9)
    n.add("Store", "tank", bus="b", sign=k, e_nom=5 / k, e_initial=2 / k, marginal_cost_storage=0.1 * k)
    fd.set_cost_blocks(n, "gas", sizes=[50, 30], prices=[40, 70])
    fd.allow_spillage(n, "farm", cost=3)
    fd.offer_reserve_by_carrier(n, up=0.1, down=0.05)
    fd.add_lse(n, "mill", bus="b", p_min=1, p_max=9, utility=[55, 60], up=1, down=2, energy=12)
    fd.allow_load_shedding(n, cost=900)
    for name in ("mill", "b load shedding"):
        n.generators.loc[name, ["sign", "marginal_cost", "p_nom"]] *= [k, k, 1 / k]
    n.generators_t.marginal_cost["mill"] *= k
    fd.set_wind_scenarios(n, {"calm": {"farm": [0.5, 0.2]}, "windy": {"farm": 1}})
    return n


@pytest.mark.slow
def test_a_network_in_kw_clears_like_one_in_mw_also_from_a_case_folder(tmp_path):
    wanted, n = fd.clear(market(1)), market(1e-3)
    assert wanted.costs[["shedding", "spillage", "unit_reserve"]].min() > 0
    fd.write_case(n, tmp_path / "case")
    for result in (fd.clear(n), fd.clear(fd.read_case(tmp_path / "case"))):
        pd.testing.assert_series_equal(result.costs, wanted.costs, atol=1e-4)
        for table in ("dispatch", "reserves", "shedding", "spillage", "storage", "scheduled_storage", "load"):
            pd.testing.assert_frame_equal(getattr(result, table), getattr(wanted, table), atol=1e-4)
        assert result.settlement.participants["cost"].to_dict() == pytest.approx(
            wanted.settlement.participants["cost"].to_dict(), abs=1e-4
        )


def test_a_producer_written_with_the_other_sign_offers_the_same_and_a_consumer_nothing():
    n = pypsa.Network()
    n.add("Bus", "b")
    mirrored = {"bus": "b", "p_nom": 50, "p_min_pu": -1, "p_max_pu": 0}
    n.add("Generator", ["gas", "pump"], sign=[-2, 1], marginal_cost=[-80, 40], **mirrored)
    fd.offer_reserve_by_carrier(n, up=0.25)
    assert n.generators["reserve_up_cost"].dropna().to_dict() == {"gas": 10}


def test_blocks_that_add_up_to_p_nom_are_in_the_generators_own_units():
    n = pypsa.Network()
    n.add("Bus", "b")
    n.add("Generator", "gas", bus="b", sign=1e-3, p_nom=8000)
    with pytest.warns(fd.InputWarning, match="read in its own units"):
        fd.set_cost_blocks(n, "gas", sizes=[5000, 3000], prices=[0.04, 0.07])
    assert n.generators.loc["gas", ["block_size1", "marginal_cost"]].to_list() == [5000, 0.04]
