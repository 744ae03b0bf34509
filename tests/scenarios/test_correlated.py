import numpy as np
import pandas as pd
import pytest

from pypsa_flexdemand import InputError, InputWarning
from pypsa_flexdemand.scenarios import _correlated, correlated, roulette_wheel
from tests.scenarios.skill import error_statistics

FORECAST = pd.DataFrame(0.5, pd.date_range("2030", periods=3, freq="2h"), ["B", "A", "C"])
PLACES = pd.DataFrame({"x": 10.0, "y": [50.0, 51.0, 53.0]}, ["B", "A", "C"])
KM = 111.2 * abs(np.subtract.outer([0, 1, 3], [0, 1, 3]))


@pytest.mark.parametrize(
    ("options", "across"),
    [
        ({"correlation": 0.3}, 0.3 + 0.7 * np.eye(3)),
        ({"coordinates": PLACES, "distance_km": 200}, np.exp(-KM / 200)),
    ],
)
def test_errors_have_the_size_and_correlations_asked_for(options, across):
    sigma = pd.Series({"A": 0.05, "B": 0.1, "C": 0.02})
    errors = correlated(FORECAST, 8000, sigma=sigma, persistence=0.9, **options).p_max_pu.stack().T
    order = pd.MultiIndex.from_product([FORECAST.index, FORECAST.columns])
    in_time = 0.81 ** abs(np.subtract.outer(range(3), range(3)))
    assert errors[order].corr().to_numpy() == pytest.approx(np.kron(in_time, across), abs=0.04)
    assert errors[order].std().tolist() == pytest.approx([0.1, 0.05, 0.02] * 3, rel=0.04)


def test_errors_of_many_farms_do_not_cancel_as_the_wheels_do():
    forecast = pd.DataFrame(0.5, range(2), map(str, range(400)))
    with pytest.warns(InputWarning, match="correlated"):
        roulette_wheel(forecast, 2)
    total = correlated(forecast, 500, sigma=0.1).p_max_pu.T.groupby(level="scenario").mean()
    assert total.std().tolist() == pytest.approx([0.1 * 0.4**0.5] * 2, rel=0.1)


def test_the_defaults_are_those_of_their_source(data):
    measured = error_statistics(data)
    assert {name: getattr(_correlated, name.upper()) for name in measured} == pytest.approx(
        measured, rel=0.05
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"persistence": 82}, "from 0 to 1"),
        ({"distance_km": 100}, "needs the farms' coordinates"),
        ({"coordinates": PLACES, "correlation": 0.2}, "not both"),
        ({"coordinates": PLACES[:2]}, "one row for 'C'"),
        ({"coordinates": PLACES * 1000}, "no longitude"),
        ({"coordinates": PLACES * 0}, "All coordinates are 0"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        correlated(FORECAST, 2, **options)
