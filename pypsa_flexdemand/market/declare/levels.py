"""Let storage end the horizon with at least some level."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from ..attributes import MAY_EXCEED
from ..data.market import Market
from ..data.storage import storage_data
from ..network import columns_for, replace_series


def end_with_at_least(n: pypsa.Network, component: str, levels: pd.Series) -> None:
    """`levels` are MWh by name, for storage of a fixed and finite size. A level that is set already stays."""
    if levels.empty:
        return
    market = Market(n)
    data = storage_data(market, component, levels.index).expected(market)
    size, least, most = (x.values[-1] for x in (data.size, data.least_pu, data.most_pu))
    per_unit = np.divide(levels.to_numpy(), size, out=least.copy(), where=size > 0).clip(least, most)
    is_new = (per_unit > least) & np.isnan(data.level_set.values[-1])
    names = levels.index[is_new]
    if component == "Store":
        last = {"e_min_pu": per_unit}
    else:  # PyPSA can only set its level, so without the market it ends with just that
        last = {"state_of_charge_set": per_unit * size, MAY_EXCEED: np.ones(len(size))}
    for attr, values in last.items() if len(names) else ():
        series = market.array(component, attr, names).copy()
        series[:, -1] = values[is_new]
        replace_series(
            n, component, attr, pd.DataFrame(np.hstack(list(series)), n.snapshots, columns_for(n, names))
        )
