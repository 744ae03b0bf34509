"""Markets with a thousand scenarios, drawn from the RTS-GMLC wind of all but every fourth week."""

import pypsa_flexdemand as fd
from tests.benchmark.cases import data_folder
from tests.scenarios.skill import read_wind


def _with_draws(n, farms, day, count):
    forecast, actual = (
        table[list(farms)].rename(columns=farms).clip(0, 1) for table in read_wind(data_folder())
    )
    past = (forecast.index.day_of_year - 1) // 7 % 4 != 3
    history = {"past_forecast": forecast[past], "past_actual": actual[past]}
    fd.set_wind_scenarios(
        n, **fd.scenarios.from_history(forecast.loc[day].set_axis(n.snapshots), count, **history, seed=1)
    )
    return n


def rts24(day, count):
    return _with_draws(fd.read_case("rts24"), {"309_WIND_1": "Wind"}, day, count)


def gmlc(day, count):
    """73 buses, whose commitment is fixed day-ahead."""
    n = fd.read_rts_gmlc(data_folder() / "rts-gmlc", start=day, hours=24)
    fd.offer_reserve_by_carrier(n, ["coal", "gas", "oil"], up=0.25, down=0.25)
    fd.allow_load_shedding(n, cost=1000)
    fd.configure(n, fixed_commitment=True)
    farms = [name for name in n.generators.index if "WIND" in name]
    return _with_draws(n, dict(zip(farms, farms, strict=True)), day, count)


MARKETS = {"rts24": (rts24, 0.005), "gmlc": (gmlc, 0.01)}
DAYS = ("2020-01-27", "2020-05-13", "2020-08-09", "2020-10-31")


def clear(market, day, count, limit, workers):
    make, gap = MARKETS[market]
    n = make(day, count)

    def work():
        result = fd.clear(n, gap=gap, time_limit=limit, workers=workers, progress=False)
        first = result.history.dropna(subset="objective").iloc[0]
        return {
            "cost": result.objective,
            "gap": result.gap,
            "status": result.status,
            "first": first["seconds"],
        }

    return work
