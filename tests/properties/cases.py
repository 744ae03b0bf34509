"""A market as plain data, and the network that it describes.

A case has a number of `snapshots`, the `scenarios` with their probabilities (none for a plain network), and a
list of `calls`. A call is a pair: a PyPSA component or a public function, and its arguments. A component's
attribute that differs between scenarios is a dict by scenario.
"""

import numpy as np
import pandas as pd
import pypsa

import pypsa_flexdemand as fd


def build(case):
    n = pypsa.Network(snapshots=range(case["snapshots"]))
    for call, arguments in steps(case):
        apply(n, call, arguments)
    return n


def steps(case):
    """The calls in the order in which a user makes them: scenarios come after the components."""
    risk = [step for step in case["calls"] if step[0] == "set_risk_preference"]
    yield from (step for step in case["calls"] if step not in risk)
    if not case["scenarios"]:
        return
    if farms := by_scenario(case, "Generator", "p_max_pu"):
        yield "set_wind_scenarios", {"p_max_pu": farms, "probabilities": case["scenarios"]}
    else:
        yield "set_scenarios", {"scenarios": case["scenarios"]}
    if loads := by_scenario(case, "Load", "p_set"):
        yield "uncertain_loads", loads
    yield from risk


def by_scenario(case, component, attr):
    """{scenario: {name: values}} of the components whose attribute is given for each scenario."""
    given = {a["name"]: a[attr] for a in calls_of(case, component) if isinstance(a.get(attr), dict)}
    return {s: {name: values[s] for name, values in given.items()} for s in case["scenarios"] if given}


def calls_of(case, wanted):
    return [arguments for call, arguments in case["calls"] if call == wanted]


def is_ours(call):
    return hasattr(fd, call) and call != "set_scenarios"  # that one is PyPSA's here


def apply(n, call, arguments):
    if is_ours(call):
        getattr(fd, call)(n, **arguments)
    elif call == "weightings":
        for column, values in arguments.items():
            n.snapshot_weightings[column] = np.array(values, dtype=float)
    elif call == "uncertain_loads":
        for scenario, loads in arguments.items():
            for name, values in loads.items():
                n.loads_t.p_set[scenario, name] = np.array(values, dtype=float)
    elif call == "add_load_shedding":
        n.optimize.add_load_shedding(**arguments | {"buses": pd.Index(arguments["buses"])})
    elif call in ("set_scenarios", "set_risk_preference"):
        getattr(n, call)(**arguments)
    else:
        first = {k: next(iter(v.values())) if isinstance(v, dict) else v for k, v in arguments.items()}
        n.add(call, **{k: pd.Series(v, n.snapshots) if isinstance(v, list) else v for k, v in first.items()})
