from dataclasses import replace
from itertools import pairwise

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import pypsa_flexdemand as fd
from pypsa_flexdemand.results.present.plots.colours import carrier_fills
from pypsa_flexdemand.results.present.summary import key_figures, reserve_holders
from tests.results.samples import enlarged, full_result, outage_result, plain_result, renamed, with_snapshots

PICTURES = [
    "wind",
    "dispatch",
    "reserves",
    "processes",
    "commitment",
    "storage",
    "prices",
    "lines",
    "holders",
]
pytestmark = pytest.mark.filterwarnings("error::UserWarning:matplotlib")


def draw(result, picture, *args, **options):
    ax = Figure(figsize=(9, 4), layout="constrained").add_subplot()
    assert getattr(result.plot, picture)(*args, ax=ax, **options) is ax
    return ax


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def steps(ax, label):
    (patch,) = (patch for patch in ax.patches if patch.get_label() == label)
    return patch.get_data()


def height(ax, label):
    return steps(ax, label).values - steps(ax, label).baseline


@pytest.fixture(scope="module")
def large():
    return enlarged(full_result())


def test_wind_shows_what_is_available_and_scheduled():
    ax = draw(full_result(), "wind")
    assert steps(ax, "windy (75%)").values == pytest.approx([90, 80, 60, 70])
    assert steps(ax, "Day-ahead schedule").values == pytest.approx([77, 40, 100, 30])
    assert list(steps(ax, "calm (25%)").edges) == [0, 2, 4, 6, 8]
    assert ax.get_ylabel() == "MW"


def test_the_bands_of_many_scenarios_follow_their_probabilities(large):
    probabilities = pd.Series(0.15 / 49, large.probabilities.index).mask(lambda p: p.index == "windy", 0.85)
    ax = draw(replace(large, probabilities=probabilities), "wind")
    assert steps(ax, "Middle 50%").baseline == pytest.approx([90, 80, 60, 70])
    assert steps(ax, "Middle 80%").baseline == pytest.approx([40, 30, 10, 20])


@pytest.mark.parametrize("scenario", [None, "calm", "windy"])
def test_the_stack_of_carriers_meets_demand(scenario):
    ax = draw(full_result(), "dispatch", scenario)
    layers = [patch.get_data() for patch in ax.patches if patch.get_fill()]
    assert sum(layer.values - layer.baseline for layer in layers) == pytest.approx(steps(ax, "Demand").values)
    assert ("Load shed" in legend(ax)) == (scenario == "calm")


def test_reserves_show_every_kind_of_provider_and_the_shortfall():
    result = full_result()
    ax = draw(result, "reserves")
    assert height(ax, "Storage, down") == pytest.approx(-result.reserves["down", "Battery"])
    assert height(ax, "Converters, up") == pytest.approx(result.reserves["up", "Electrolyser"])
    assert height(ax, "Shortfall") == pytest.approx([0, 0, 30, 0])
    assert {"Units, non-spinning", "Industry, up", "LSEs, up", "Deployed, expected"} < set(legend(ax))


@pytest.mark.parametrize(("name", "label"), [("Grind", "Industry"), ("Electrolyser", "Converters")])
def test_a_consumers_non_spinning_reserve_is_more_consumption(name, label):
    result = full_result()
    reserves, deployment = result.reserves * 0, result.deployment * 0
    reserves["non_spinning", name], reserves["non_spinning", "Peaker"] = 8.0, 5.0
    deployment["windy", "non_spinning", name] = 4.0
    result = replace(result, reserves=reserves, deployment=deployment)
    ax = draw(result, "reserves")
    assert height(ax, f"{label}, non-spinning") == pytest.approx([-8] * 4)
    assert height(ax, "Units, non-spinning") == pytest.approx([5] * 4)
    assert steps(ax, "Deployed, at most").values == pytest.approx([0] * 4)
    assert key_figures(result)["mean_reserve_by_direction_mw"] == {"up": 5, "down": 8}
    assert reserve_holders(result).loc[label, ["non-spinning", "non-spinning down"]].tolist() == [0, 8]


def test_processes_show_the_plan_and_the_chosen_scenarios():
    ax = draw(full_result(), "processes", "Mill", scenarios=["calm"])
    assert [text.get_text() for text in ax.texts] == ["Day-ahead plan", "calm (25%)"]
    assert height(ax, "Grind") == pytest.approx([0, 4, 8, 0])


def test_commitment_marks_where_a_scenario_departs():
    result = full_result()
    status = result.scenario_commitment.copy()
    status["calm", "Peaker"] = [0.0, 1.0, 0.0, 0.0]
    ax = draw(replace(result, scenario_commitment=status), "commitment")
    mesh = ax.collections[0]
    meaning = dict(zip((h.get_facecolor() for h in ax.get_legend().legend_handles), legend(ax), strict=True))
    peaker = [meaning[tuple(colour)] for colour in mesh.to_rgba(mesh.get_array())[1]]
    assert peaker == ["Off", "Off, started in a scenario", "On, stopped in a scenario", "Off"]


def test_prices_show_the_market_and_the_reserve_price():
    ax = draw(full_result(), "prices")
    assert steps(ax, "Day-ahead, bus South").values == pytest.approx([20, 20, 301.25, 37])
    assert steps(ax, "Reserve: up").values == pytest.approx([1, 1, 30, 1])
    assert not any("h2" in label for label in legend(ax))
    assert steps(draw(full_result(), "prices", "h2"), "Day-ahead").values[0] == pytest.approx(15.678571)


def test_lines_show_the_expected_hours_at_the_limit():
    ax = draw(full_result(), "lines")
    assert ax.patches[0].get_width() == pytest.approx(100)
    assert ax.texts[0].get_text() == "6.0 h"  # all 8 hours of a scenario of 75%


@pytest.mark.parametrize("picture", [picture for picture in PICTURES if picture != "dispatch"])
def test_a_picture_with_nothing_to_show_says_so(picture):
    ax = draw(plain_result(), picture)
    assert "no " in ax.texts[0].get_text().lower() and not ax.axison


@pytest.mark.parametrize("picture", PICTURES)
def test_many_units_and_scenarios_stay_readable(large, picture):
    ax = draw(large, picture)
    ax.figure.draw_without_rendering()
    assert ax.get_legend().get_window_extent().height < ax.figure.bbox.height
    assert ax.get_position().width > 0.5
    for labels in (ax.get_xticklabels(), ax.get_yticklabels()):
        assert not any(a.get_window_extent().overlaps(b.get_window_extent()) for a, b in pairwise(labels))


def test_names_are_neither_mathematics_nor_hidden():
    result = renamed(full_result(), {"Grind": "_first", "Dry": r"$\nonsense$", "Mill": "$a^$", "calm": "$_$"})
    ax = draw(result, "processes")
    ax.figure.draw_without_rendering()  # as mathematics, these names would not parse
    assert legend(ax)[:2] == ["_first", r"\$\nonsense\$"]


@pytest.mark.parametrize("snapshots", [[5, 6, 7, 8], ["night", "dawn", "day", "dusk"]])
def test_snapshots_that_are_not_times_label_the_axis(snapshots):
    ax = draw(with_snapshots(full_result(), pd.Index(snapshots, name="snapshot")), "wind")
    assert [label.get_text() for label in ax.get_xticklabels()] == [str(s) for s in snapshots]


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(fd.InputError, match=r"no scenario 'clam'\. Did you mean 'calm'"):
        draw(full_result(), "dispatch", "clam")


def test_without_axes_it_makes_one_figure_and_changes_no_setting():
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    settings, figures = dict(matplotlib.rcParams), len(plt.get_fignums())
    ax = plain_result().plot.dispatch()
    assert len(plt.get_fignums()) == figures + 1 and dict(matplotlib.rcParams) == settings
    np.testing.assert_allclose(height(ax, "Units"), 30)
    plt.close(ax.figure)


def test_real_time_prices_are_quantiles_that_the_axis_holds_whole():
    result = full_result()
    real_time = result.prices.real_time * 0 + 20
    real_time["calm"] = 5000.0
    day_ahead = result.prices.day_ahead * 0 + 20
    result = replace(result, prices=replace(result.prices, day_ahead=day_ahead, real_time=real_time))
    for chance, highest, scale in [(0.04, 20, "linear"), (0.1, 5000, "symlog")]:
        probabilities = pd.Series({"calm": chance, "windy": 1 - chance})[result.probabilities.index]
        ax = draw(replace(result, probabilities=probabilities), "prices", "North")
        assert steps(ax, "Real-time, middle 90%").values == pytest.approx([highest] * 4)
        assert steps(ax, "Real-time, middle 50%").values == pytest.approx([20] * 4)
        assert ax.get_yscale() == scale and highest < ax.get_ylim()[1] < 3 * highest
        assert "(extremes 20 and 5,000)" in legend(ax)


def test_a_plant_holds_the_reserve_of_its_processes():
    result = full_result()
    ax = draw(result, "holders")
    names = [label.get_text() for label in ax.get_yticklabels()]
    own = result.reserves["up"][["Grind", "Dry"]].sum(axis=1).mean()
    assert "Grind" not in names and ax.containers[0][names.index("Mill")].get_width() == pytest.approx(own)


def test_carriers_have_their_own_or_their_usual_colours():
    carriers = pd.Index(["Hard Coal", "coal", "hydrogen", "Hydro", "gas", "OCGT", "tidal"])
    fills = carrier_fills(carriers, {"gas": "green", "OCGT": "no colour"})
    assert (fills["coal"]["facecolor"], fills["gas"]["facecolor"]) == ("#4D4D4D", "green")
    assert fills["Hard Coal"]["facecolor"] == "#4D4D4D" and fills["OCGT"]["facecolor"] == "#EE8A2E"
    assert len({(fill["facecolor"], fill["hatch"]) for fill in fills.values()}) == len(carriers)


@pytest.mark.slow
def test_the_networks_colours_reach_the_picture():
    ax = draw(outage_result(), "dispatch", "trip")
    assert [to_hex(p.get_facecolor()) for p in ax.patches if p.get_label() == "gas"] == ["#123456"]


@pytest.mark.slow
def test_the_map_shows_prices_full_lines_and_reserve_where_they_are():
    result = outage_result()
    loading = result.loading.copy()
    loading["high", "left"] = 1.0
    ax = draw(replace(result, loading=loading), "map")
    never, full, buses, rings = ax.collections
    assert (len(never.get_segments()), full.get_label()) == (1, "Full 10% of the time or more")
    assert full.get_segments()[0].tolist() == buses.get_offsets().tolist() == [[9, 54], [10, 48]]
    assert buses.get_array().tolist() == pytest.approx(
        result.prices.day_ahead[["north", "south"]].mean().tolist()
    )
    held = result.reserves.mean().groupby(level="name").sum()
    assert rings.get_sizes()[0] / rings.get_sizes()[1] == pytest.approx(held["coal"] / held["gas"])
    assert "(1 bus without coordinates)" in legend(ax)


def test_of_many_requirements_the_picture_keeps_the_one_that_is_missed():
    result = full_result()
    columns = pd.MultiIndex.from_product([["up"], list("abcdef")], names=["direction", "requirement"])
    counted = pd.DataFrame([[1.0, 2, 3, 4, 5, 6]] * 4, result.schedule.index, columns)
    shortfall = (0 * counted["up"]).assign(a=7.0)
    ax = draw(replace(result, counted_reserve=counted, reserve_shortfall=shortfall), "reserves")
    assert [label[-1] for label in legend(ax) if label.startswith("Counts")] == list("adef")
    assert height(ax, "Shortfall") == pytest.approx([7] * 4)
