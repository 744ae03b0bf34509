import tracemalloc
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from pypsa_flexdemand import InputError
from pypsa_flexdemand.scenarios import Scenarios, bands, reduce


def random_set(seed, count, snapshots=3, farms=("A", "B")):
    random = np.random.default_rng(seed)
    names = [f"s{k}" for k in range(count)]
    columns = pd.MultiIndex.from_product([names, farms])
    table = pd.DataFrame(random.random((snapshots, len(columns))), columns=columns)
    return Scenarios(table, pd.Series(random.dirichlet(np.ones(count)), names))


def points_of(made, sizes=1):
    return np.array([(made.p_max_pu[name] * sizes).to_numpy().ravel() for name in made.probabilities.index])


@pytest.mark.parametrize("seed", range(12))
def test_each_step_is_the_best_by_brute_force(seed):
    many, extremes, sizes = random_set(seed, 9), bool(seed % 2), {"B": 1 + seed % 3, "A": 1}
    points, weights = points_of(many, [1, sizes["B"]]), many.probabilities.to_numpy()
    distances = cdist(points, points)

    def loss(kept):
        return weights @ distances[:, list(kept)].min(axis=1)

    kept = [points.sum(axis=1).argmin(), points.sum(axis=1).argmax()] if extremes else []
    while len(kept) < 8:
        kept = sorted(min(([*kept, k] for k in range(9) if k not in kept), key=loss))
        few = reduce(many, len(kept), keep_extremes=extremes, capacities=sizes)
        assert list(few.probabilities.index) == [f"s{k}" for k in kept]
        assert few.probabilities.to_numpy() == pytest.approx(
            np.bincount(distances[:, kept].argmin(1), weights)
        )
        assert points_of(few) == pytest.approx(points_of(many)[kept])
        if not extremes:  # the selection is greedy, so it is only near the best of all subsets
            assert loss(kept) <= 2 * min(map(loss, combinations(range(9), len(kept))))


def test_clusters_keep_one_each_with_their_probability():
    values = {"a1": 0.1, "a2": 0.11, "a3": 0.12, "b1": 0.81, "b2": 0.81, "b3": 0.82, "b4": 0.81, "b5": 0.815}
    table = pd.concat({name: pd.DataFrame({"W": [value]}) for name, value in values.items()}, axis=1)
    assert reduce(table, 2).probabilities.to_dict() == {"a2": 3 / 8, "b1": 5 / 8}
    assert reduce(table, 2, keep_extremes=True).probabilities.to_dict() == {"a1": 3 / 8, "b3": 5 / 8}
    assert (reduce(table, 7).probabilities > 0).sum() == 7  # though only six differ
    assert len(reduce(table, 20).probabilities) == 8


def test_identical_scenarios_reduce_too():
    table = pd.concat({name: pd.DataFrame({"W": [0.5, 0.2]}) for name in "abcd"}, axis=1)
    assert reduce(table, 2, keep_extremes=True).probabilities.to_dict() == {"a": 0.75, "b": 0.25}


@pytest.mark.slow
def test_five_thousand_to_fifty_take_little_memory():
    many = random_set(0, 5000, snapshots=24, farms=["W"])
    tracemalloc.start()
    try:
        few = reduce(many, 50)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(few.probabilities) == 50
    assert few.probabilities.sum() == pytest.approx(1)
    assert peak < 2**28


def test_bad_input_is_named():
    many = random_set(0, 4)
    for arguments, options, message in [
        ((many, 1), {"keep_extremes": True}, "at least 2"),
        ((many, 2), {"capacities": {"A": 1}}, "no value for 'B'"),
        ((many.p_max_pu.iloc[:, 1:], 2), {}, "'s0' lacks 'A'"),
        ((many.p_max_pu["s0"], 2), {}, "two levels"),
        ((Scenarios(many.p_max_pu, many.probabilities[1:]), 2), {}, "'s0' needs a positive probability"),
        ((Scenarios(many.p_max_pu, many.probabilities * 2), 2), {}, "sum to 2"),
    ]:
        with pytest.raises(InputError, match=message):
            reduce(*arguments, **options)


def test_bands_are_means_between_the_cuts_of_each_snapshot():
    table = pd.concat({f"s{k}": pd.DataFrame({"A": [k / 10, 0.3 - k / 10]}) for k in range(4)}, axis=1).clip(
        0
    )
    found = bands(table, [0.125, 0.5])
    assert found.probabilities.tolist() == pytest.approx([0.125, 0.375, 0.375, 0.125])
    assert found.p_max_pu.to_numpy() == pytest.approx(np.array([[0, 0.2 / 3, 0.7 / 3, 0.3]] * 2))


def test_bands_keep_each_farms_mean_and_are_ordered_by_the_total_in_mw():
    many, capacities = random_set(0, 300), {"A": 900, "B": 10}
    few = bands(many, capacities=capacities)
    means = [
        (s.p_max_pu.to_numpy().reshape(3, -1, 2) * s.probabilities.to_numpy()[:, None]).sum(axis=1)
        for s in (many, few)
    ]
    assert means[1] == pytest.approx(means[0])
    assert (np.diff(few.p_max_pu.to_numpy().reshape(3, 14, 2) @ [900, 10]) > -1e-6).all()
    with pytest.raises(InputError, match="A cut is 5"):
        bands(many, [5])
