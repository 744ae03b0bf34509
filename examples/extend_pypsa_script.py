"""Add wind scenarios, reserve and a flexible plant to an existing PyPSA script."""

import pypsa

import pypsa_flexdemand as fd

# The script as it was.
n = pypsa.Network(snapshots=range(6))
n.add("Carrier", ["AC", "coal", "gas", "wind"])
n.add("Bus", ["coast", "city"])
n.add("Line", "corridor", bus0="coast", bus1="city", x=0.1, r=0.01, s_nom=130, carrier="AC")
n.add("Load", "homes", bus="city", p_set=[120, 110, 140, 180, 190, 150])
n.add(
    "Generator",
    "coal",
    bus="coast",
    carrier="coal",
    p_nom=100,
    marginal_cost=30,
    committable=True,
    p_min_pu=0.4,
)
n.add("Generator", "gas", bus="city", carrier="gas", p_nom=150, marginal_cost=70)
n.add("Generator", "farm", bus="coast", carrier="wind", p_nom=100)

# The market.
fd.offer_reserve(n, ["coal", "gas"], up=8, down=8)
fd.allow_load_shedding(n, cost=1000)
fd.add_industry(n, "mill", bus="city", base_load=5, utility=160, up=1, down=1, non_spinning=1)
fd.add_industrial_process(
    n, "grind", industry="mill", block_mw=10, blocks=6, max_blocks=3, interruptible=True
)
early, late = [0.8, 0.7, 0.6, 0.3, 0.2, 0.2], [0.3, 0.3, 0.4, 0.6, 0.7, 0.8]
fd.set_wind_scenarios(n, {"early": {"farm": early}, "late": {"farm": late}})

n.optimize(extra_functionality=fd.extra_functionality, log_to_console=False, include_objective_constant=True)
result = fd.read_result(n)
print(result)
print(result.dispatch.xs("grind", axis=1, level="name"))
