"""A market of one bus whose optimum is worked out by hand.

100 MW of load, wind of 20 or 60 MW, and a unit at 20 per MWh with reserve at 2 up and 3 down.
"""

import pandas as pd
import pypsa

import pypsa_flexdemand as fd
from pypsa_flexdemand.market.network import quiet

PROBABILITIES = {"low": 0.25, "high": 0.75}


def wind(hours=1, **levels):
    return pd.concat({name: pd.DataFrame({"Wind": [pu] * hours}) for name, pu in levels.items()}, axis=1)


def market(unit_mw=70, *, hours=1, shedding=True, scenarios=True):
    with quiet():
        n = pypsa.Network()
        n.set_snapshots(range(hours))
        n.add("Bus", "a")
        n.add("Load", "Town", bus="a", p_set=100)
        n.add("Generator", "Unit", bus="a", p_nom=unit_mw, marginal_cost=20)
        n.add("Generator", "Wind", bus="a", p_nom=100, p_max_pu=0.5)
    fd.offer_reserve(n, "Unit", up=2, down=3)
    if shedding:
        fd.allow_load_shedding(n, cost=200)
    if scenarios:
        fd.set_wind_scenarios(n, wind(hours, low=0.2, high=0.6), probabilities=PROBABILITIES)
    return n
