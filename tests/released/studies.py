"""A tiny market and its studies. Run as a script, it writes what a release stores into the archive named."""

import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd
import pypsa

import pypsa_flexdemand as fd

EVERY_TABLE = Path(__file__).parents[1] / "io" / "format_1"


def network():
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=2, freq="12h"), default_snapshot_weightings=12)
    n.add("Bus", "a")
    n.add("Load", "Town", bus="a", p_set=[100, 120])
    n.add("Generator", "Gas", bus="a", p_nom=200, marginal_cost=50)
    n.add("Generator", "Wind", bus="a", p_nom=50)
    fd.offer_reserve(n, "Gas", up=2, down=3)
    fd.allow_spillage(n, "Wind", cost=10)
    fd.allow_load_shedding(n, cost=1000)
    fd.add_industry(n, "Mill", bus="a", base_load=5)
    fd.add_industrial_process(n, "Grind", industry="Mill", block_mw=4, blocks=1, earliest_start=1)
    fd.require_reserve(n, up=[1, 2], shortfall_cost=300)
    fd.configure(n, spinning_minutes=10)
    fd.set_wind_scenarios(n, {"calm": {"Wind": 0.2}, "windy": {"Wind": 0.6}}, probabilities=[0.25, 0.75])
    return n


def sweep(out):
    def vary(n, offer):
        fd.offer_reserve(n, "Gas", up=offer, down=3)

    return fd.sweep(network(), vary, {"offer": [1]}, out=out, workers=1)


def roll(out):
    n = network()
    return fd.clear_rolling(n, pd.DataFrame({"Wind": [0.3, 0.5]}, n.snapshots), out=out)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder, solved = Path(scratch), network()
        fd.write_case(fd.read_case(EVERY_TABLE), folder / "every_table.xlsx")
        fd.write_case(solved, folder / "case")
        solved.set_risk_preference(alpha=0.5, omega=0.25)
        fd.clear(solved).save(folder / "result.zip")
        fd.write_case(solved, folder / "network.nc")
        sweep(folder / "sweep")
        roll(folder / "rolling")
        shutil.make_archive(sys.argv[1].removesuffix(".zip"), "zip", folder)
