"""From pandapower's RTS-24 to a cleared day with uncertain wind and a flexible plant.

Needs the extra: pip install ".[pandapower]"
"""

import numpy as np
import pandapower.networks

import pypsa_flexdemand as fd

hours = np.arange(24)
load, wind = 0.8 - 0.2 * np.cos(np.pi * (hours - 3) / 12), 0.5 + 0.2 * np.cos(np.pi * hours / 12)  # invented

n = fd.read_pandapower(pandapower.networks.case24_ieee_rts())
fd.set_load_profile(n, load)
fd.offer_reserve_by_carrier(n, up=0.25, down=0.25)
n.add("Generator", "wind farm", bus="19", p_nom=300)
fd.add_industry(n, "plant", bus="19", base_load=20, up=1, down=1, non_spinning=1)
fd.add_industrial_process(n, "melt", industry="plant", block_mw=10, blocks=12, max_blocks=3)
fd.set_wind_scenarios(n, {"calm": {"wind farm": 0.7 * wind}, "windy": {"wind farm": 1.3 * wind}})
result = fd.clear(n, gap=1e-2)

print(result.costs.round())
