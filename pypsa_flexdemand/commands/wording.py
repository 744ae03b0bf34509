"""The library's messages name Python's functions and arguments. Here they get files, columns and flags.

tests/test_wording.py reads every message in the source, and fails where Python is left in one.
"""

from __future__ import annotations

import re

_SHEDDING = "the setting load_shedding_cost"

# Arguments that are flags of the same name.
_FLAGS = (
    *("day_length", "fresh_draws", "keep_dispatch", "keep_extremes", "look_ahead", "past_actual"),
    *("past_forecast", "time_limit", "training_days", "tuning_days"),
)

PHRASES = {
    **{name: f"--{name.replace('_', '-')}" for name in _FLAGS},
    "The discount_rate": "--discount-rate",
    "Raise cost_blocks": "Raise --cost-blocks",
    "cost_blocks must": "--cost-blocks must",
    "Change start or hours": "Change --start or --hours",
    "either method or solver_name": "either --method or --solver",
    "Give a count of": "Give a --keep of",
    "as `out`": "with --out",
    # What a function declares, a table of the case holds.
    "allow_load_shedding": _SHEDDING,
    "Call allow_load_shedding": f"Give the case {_SHEDDING}",
    "Call allow_load_shedding again": "Add the bus to the table load_shedding",
    "Call allow_load_shedding, or give": "Give",
    "call allow_load_shedding": f"give the case {_SHEDDING}",
    "call allow_spillage on it": "add it to the table spillage",
    "use set_cost_blocks": "use the table cost_blocks",
    "with set_cost_blocks": "in the table cost_blocks",
    "Use set_start_up_costs": "Use the table start_up_costs",
    "Use add_lse": "Use the table lses",
    "with add_industrial_process": "to the table industrial_processes",
    "Read it without reserves": "Leave out --reserves",
    "use require_reserve": "use the table requirements",
    "Read the case without keep_dispatch": "Import the case without --keep-dispatch",
    "market_carriers with configure": "the setting market_carriers",
    "with configure(market_carriers=)": "in the setting market_carriers",
    "Use fixed_commitment=True": "Set the setting fixed_commitment to yes",
    "committable=True": "committable to yes",
    "committable=False": "committable to no",
    "set_scenarios(outages=)": "the table outages",
    "n.snapshot_weightings.": "the snapshots' column ",
    "(1 if NaN)": "(1 if empty)",
    "is NaN": "is empty",
    "give the evaluation its own transmission_losses": "give --transmission-losses",
    "Give the same transmission_losses here": "Give the same with --transmission-losses",
    "Give True, False, a number of tangents": "Give yes, no, a number of tangents",
    "n.meta": "meta",
    "has NaN for": "has nothing for",
    "Set it to NaN": "Empty that cell",
    "set p_set to NaN": "empty its p_set",
    "or to NaN if unknown": "or leave it empty if unknown",
    ", and check that a series has n.snapshots as its index": "",
    "Give it n.snapshots as its index": "Give it a row for each of the case's snapshots",
    " (call n.set_snapshots first)": "",
    # Commands.
    "with offer_reserve": "with flexdemand offer, or in the table offers",
    "with set_wind_scenarios": "with flexdemand forecast",
    "with clear_rolling": "with flexdemand roll",
    "cut_day": "flexdemand cut-day",
    "Give its price in prices": "Give its price with --price",
    "Solve it with n.optimize() first": "Solve it with PyPSA first",
    "Take one with n.get_scenario": "Solve it for one",
    "or write a PyPSA network as one with write_case": "or convert a network with `flexdemand import`",
    "Result.save or ": "",
    "divide it by the capacity": "divide it by the capacity, as --capacity does",
    "divide it by n.loads.p_set.sum(); if in per cent, by 100": (
        "--mw reads it so, up to twice the case's load. To take only its shape, give --peak 1"
    ),
    "To try several profiles, set each on a copy of the network as it was read": (
        "Give it new load with flexdemand forecast --load, or import the network again"
    ),
    "leave out carriers": "leave out --carrier",
    "Name the carriers that": "Name with --carrier those that",
    "as a list or a Series of two or more numbers": "two or more rows",
    "Give it times (pd.to_datetime), or pass list(profile) for hourly values": "Give it times",
    "load profile's index": "load profile",
    "its index starts": "it starts",
    ", without a time zone. Use tz_convert(None) for UTC": "",
    "or pass the case": "or name the case",
    "Pass the network": "Name the case",
    "and pass the net": "and save them as JSON",
    "InputError: ": "",
    "InfeasibleError: ": "",
    "TimeoutError: ": "",
    # What the command line does not offer.
    "Check solver_options for a limit, and look": "Look",
    "Set the solver's own in solver_options": "It runs with its own defaults",
    "clear cannot pass gap and time_limit": "--gap and --time-limit cannot be passed",
    ", or your hook's limit on an expectation": "",
    " If it comes from your own hook, pass that as extra_functionality.": "",
}

_QUOTED = r"""(?<!\w)(?:'[^'\n]*'|"[^"\n]*")(?!\w)"""


def _alone(phrase: str) -> str:
    """Not as a part of a longer word, or of a path."""
    before = r"(?<![\w./\\-])" if phrase[0].isalnum() else ""
    after = r"(?![\w/\\-]|\.\w)" if phrase[-1].isalnum() else ""
    return before + re.escape(phrase) + after


_PATTERN = re.compile("|".join([*map(_alone, sorted(PHRASES, key=len, reverse=True)), _QUOTED]))


def for_commands(message: object) -> str:
    """A message as a user of the command line needs it. What stands in quotes is theirs, and stays."""
    return _PATTERN.sub(lambda found: PHRASES.get(found[0], found[0]), str(message))
