import gc
import os
import re
import signal
from pathlib import Path

import pytest

from tests.clusters import local_cluster

# Further cases, and the dearest tests of what others cover too. They keep CI from taking over 25 minutes.
LONG = (
    r"test_small_cases\[random/(?!000|014|043|059|127)",
    r"test_law\[(agreement_with_everything|splitting|day_ahead_price|renaming)",
    r"test_the_plain_hook_agrees_with_the_literal_model\[[123]",
    r"test_all_features_together_agree_with_the_literal_model\[5",
    r"test_with_nothing_declared_the_hook_changes_no_objective\[[23]",
    r"test_the_bound_from_bands_alone_is_under_the_optimum\[.*extras[123]",
    r"test_a_cluster_gives_the_same_though_a_worker_is_killed",
    r"test_the_result_is_the_same_on_any_workers_though_one_is_killed",
    r"test_the_reserve_is_fitted_to_storage_and_processes",
    r"test_resuming_keeps_the_days_before_a_change",
    r"test_rolling_days_are_those_of_a_rolling_study",
    r"test_memory_grows_linearly_up_to_a_thousand_farms",
    r"test_the_optimum_does_not_change\[[23]",
    r"test_a_certain_outage_costs.*\[(?!Line)",
    r"test_a_trip_is_free_of_ramps.*\[unit[01]-0-solve",
    r"test_the_hook_both_methods_and_the_evaluation_agree\[1",
    r"test_it_equals_pypsas_own\[features[02]",
    r"test_a_rule_learns_to_hold_no_reserve_behind_a_full_line",
    r"test_the_command_runs_on_a_cluster",
    r"test_six_bus\[False",
    r"test_small_cases\[(random/(000|127)|textbook_(two_bus_no|three_hours_p))",
    r"test_the_relaxation_is_no_weaker_than_it_was\[rts24",
    r"test_processes_give_the_same_in_any_order",
    r"test_a_plan_for_the_mean_that_fails_says_so",
    r"test_random_markets_reach_the_optimum_of_the_literal_model\[4",
    r"test_masters_solved_by_snapshot_bracket_the_optimum\[12",
    r"test_the_mean_of_any_solution_is_a_solution_of_any_bands_at_the_same_cost\[3",
    r"test_a_full_store_takes_nothing\[store_behind",
    r"test_a_call_in_any_snapshot_sheds_nothing_and_spills_nothing\[(set |cyclic|link|store)",
    r"test_a_window_goes_on_from_an_outage\[3",
    r"test_outages_made_for_a_repeated_day_recur",
    r"test_each_feature_beyond_the_paper.*\[(as_link|storage|risk|after|earliest_start|energy|equipment)\]",
    r"test_look_ahead_books_only_the_day_and_processes_recur",
    r"test_a_cost_far_from_the_expected_is_explained",
    r"test_a_cluster_matches_serial_though_a_worker_is_killed",
    r"test_it_holds_when_the_scenarios_are_dispatched_apart",
    r"test_outages_and_contingencies_are_stored",
    r"test_an_example_runs_and_shows_something\[(findings|matpower_day)",
    r"test_what_has_no_effect_has_none",
    r"test_what_is_modelled_is_honoured_in_each_scenario",
    r"test_evaluate_and_roll_read_the_actual_wind_as_published",
    r"test_without_shedding_every_scenario_is_feasible",
    r"test_a_network_in_kw_clears_like_one_in_mw",
    r"test_new_components_api_from_import_to_clearing",
    r"test_time_out_before_a_window_makes_the_start_colder",
    r"test_an_outage_lowers_the_least_energy",
    r"test_everything_holds_reserve_under_uncertain_wind_and_load",
)


def pytest_itemcollected(item):
    if any(re.match(pattern, item.name) for pattern in LONG):
        item.add_marker(pytest.mark.long)


def pytest_collection_finish():
    """Building models makes many objects, and the collector would scan all imports again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_works():
    """A shell's background job starts with Ctrl-C ignored."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data():
    """The folder of other people's data, which is not part of the project."""
    folder = os.environ.get("FLEXDEMAND_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("FLEXDEMAND_DATA does not name the folder of third-party cases")
    return Path(folder)


@pytest.fixture
def scheduler():
    """The address of a Dask cluster on this machine, with one worker."""
    with local_cluster(1) as cluster:
        yield cluster.scheduler_address
