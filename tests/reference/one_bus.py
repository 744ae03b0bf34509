"""The simplest market, whose optimum can be worked out without a solver."""


def one_bus(load, price, wind=None, **more):
    """One unit that is free to move, with free reserve, and equally likely scenarios of wind."""
    wind = wind or {"calm": [0] * len(load)}
    unit = {"name": "G", "bus": "a", "p_max": 200, "p_min": 0, "blocks": [[200, price]]}
    unit |= {"min_up": 1, "min_down": 1, "ramp_up": 99, "ramp_down": 99, "p_before": 0, "hours_before": 1}
    unit |= {"start_up_cost": 0, "shut_down_cost": 0, "up": 0, "down": 0, "non_spinning": None}
    return {
        "periods": len(load),
        "probabilities": dict.fromkeys(wind, 1 / len(wind)),
        "spinning_minutes": 15,
        "non_spinning_minutes": 30,
        "value_of_lost_load": 1000,
        "spillage_cost": 0,
        "fixed_commitment": True,
        "buses": ["a"],
        "lines": [],
        "units": [unit],
        "wind": [{"name": "Wind", "bus": "a", "capacity": 50, "mw": wind}],
        "loads": [{"name": "Load", "bus": "a", "mw": load}],
        "lses": [],
        "industries": [],
    } | more
