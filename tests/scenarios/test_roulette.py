import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from pypsa_flexdemand import InputError
from pypsa_flexdemand.scenarios import roulette_wheel

FORECAST = pd.DataFrame({"North": [0.5, 0.4, 0.6], "Süd": [0.5, 0.55, 0.45]}).rename_axis(columns="name")
CHANCES = np.diff(norm.cdf(np.arange(-3.5, 4))) / (1 - 2 * norm.cdf(-3.5))


def spins(made, sigma=0.1):
    """The level drawn, from -3 to 3, over (scenario, value)."""
    errors = made.p_max_pu.sub(FORECAST, level="name") / sigma
    return errors.stack().T.to_numpy()


def test_levels_are_drawn_by_their_normal_probability_and_independently():
    made = roulette_wheel(FORECAST, 5000)
    drawn = spins(made)
    assert drawn == pytest.approx(drawn.round())
    assert np.bincount(drawn.round().astype(int).ravel() + 3) / drawn.size == pytest.approx(CHANCES, abs=0.01)
    assert np.corrcoef(drawn.T) == pytest.approx(np.eye(6), abs=0.05)
    assert (made.probabilities == 1 / 5000).all()


def test_likelihood_weights_are_products_of_the_levels_probabilities():
    made = roulette_wheel(FORECAST, 8, weights="likelihood")
    products = CHANCES[spins(made).round().astype(int) + 3].prod(axis=1)
    assert made.probabilities.to_numpy() == pytest.approx(products / products.sum())


def test_no_likelihood_rounds_to_zero_over_a_long_horizon():
    made = roulette_wheel(pd.DataFrame(0.5, range(8760), list("abcdefghij")), 20, weights="likelihood")
    assert (made.probabilities > 0).all()
    assert made.probabilities.sum() == pytest.approx(1)


def test_the_seed_decides():
    first, again, other = (roulette_wheel(FORECAST, 4, seed=seed).p_max_pu for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)
    assert roulette_wheel(FORECAST[["Süd", "North"]], 4, seed=1).p_max_pu[first.columns].equals(first)


def test_sigma_by_farm_and_by_snapshot_within_the_capacity():
    wide = roulette_wheel(FORECAST, 50, sigma=pd.Series({"Süd": 0.0, "North": 0.4})).p_max_pu
    assert wide.xs("Süd", axis=1, level=1).eq(FORECAST["Süd"], axis=0).all(axis=None)
    assert (wide.min(axis=None), wide.max(axis=None)) == (0, 1)
    north = FORECAST["North"]
    shares = roulette_wheel(north, 50, sigma=0.1 * north).p_max_pu.div(north, axis=0).to_numpy()
    assert shares == pytest.approx(shares.round(1))
    assert shares.std() > 0.05


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"forecast": FORECAST * 100}, "'North' is 50 at 0.*divide"),
        ({"forecast": FORECAST.where(FORECAST < 0.6)}, "'North' is nan at 2"),
        ({"forecast": FORECAST.set_axis([0, 1, 1])}, "row 1 twice"),
        ({"forecast": [0.5, 0.4]}, "a column for each farm"),
        ({"count": 0}, "count is 0"),
        ({"sigma": 10}, "For 10%, give 0.1"),
        ({"sigma": pd.Series({"North": 0.1})}, "no value for 'Süd'"),
        ({"levels": 6}, "odd"),
        ({"weights": "likely"}, "'equal' or 'likelihood'"),
        ({"seed": None}, "seed is None"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        roulette_wheel(**{"forecast": FORECAST, "count": 3} | change)


def test_scenarios_and_their_command_need_no_pypsa():
    code = "import sys, pypsa_flexdemand.scenarios, pypsa_flexdemand.cli; sys.exit('pypsa' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
