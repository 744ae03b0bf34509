"""Files in the layouts of six publishers. All their numbers are invented."""

import numpy as np
import pandas as pd

CAPACITY = 4000
QUARTER, HOUR = pd.Timedelta(minutes=15), pd.Timedelta(hours=1)
EUROPE, PACIFIC = "Europe/Berlin", "America/Los_Angeles"


def invented(first, days, zone, step):
    """MW, in whole fours so that a quarter of an hour's energy is written exactly."""
    first = pd.Timestamp(first)
    times = pd.date_range(first, first + pd.Timedelta(days=days), freq=step, tz=zone, inclusive="left")
    values = 4.0 * np.random.default_rng(0).integers(25, 975, (len(times), 2))
    return pd.DataFrame(values, times, ["forecast", "actual"])


def quoted(*cells):
    return ",".join(f'"{cell}"' for cell in cells)


def entsoe(mw):
    def stamp(time):
        near_change = (time - HOUR).utcoffset() != (time + HOUR).utcoffset()
        return f"{time:%d/%m/%Y %H:%M:%S}" + (f" ({time:%Z})" if near_change else "")

    header = quoted(
        "MTU (CET/CEST)", "Area", "Day-ahead (MW)", "Intraday (MW)", "Current (MW)", "Actual (MW)"
    )
    rows = [
        quoted(f"{stamp(t)} - {stamp(t + QUARTER)}", "BZN|XX", f, "n/e", "-", a)
        for t, f, a in mw.itertuples()
    ]
    return {"entsoe.csv": [header, *rows]}


def older_entsoe(mw):
    """The times are those of the clock, and the hour that it skips has empty rows."""
    wall = mw.tz_localize(None)
    skipped = pd.date_range(wall.index[0], wall.index[-1], freq=QUARTER).difference(wall.index)
    rows = [(t, f"{f:g}", f"{a:g}") for t, f, a in wall.itertuples()]
    rows = sorted(rows + [(t, "", "") for t in skipped]) if len(skipped) else rows
    rows = [(f"{t:%d.%m.%Y %H:%M} - {t + QUARTER:%d.%m.%Y %H:%M}", f, a) for t, f, a in rows]
    kinds = (
        "Wind Offshore  [MW] Day Ahead/",
        "Wind Onshore  [MW] Day Ahead/",
        "Wind Onshore  [MW] Intraday /",
    )
    made = ("Wind Offshore  - Actual Aggregated [MW]", "Wind Onshore  - Actual Aggregated [MW]")
    return {
        "entsoe-forecast.csv": [
            quoted("MTU (CET/CEST)", *(f"Generation - {kind} BZN|XX" for kind in kinds)),
            *(quoted(mtu, "n/e", f, "N/A") for mtu, f, _ in rows),
        ],
        "entsoe-actual.csv": [
            quoted("Area", "MTU", *made),
            *(quoted("BZN|XX", f"{mtu} (CET/CEST)", "n/e", a) for mtu, _, a in rows),
        ],
    }


def german(number):
    return f"{number:,.2f}".translate(str.maketrans(".,", ",."))


def smard(mw, stamp="{:%d.%m.%Y %H:%M};{:%d.%m.%Y %H:%M}", times="Datum von;Datum bis", number=german):
    header = f"\ufeff{times};" + ";".join(
        f"{kind} [MWh] Originalauflösungen" for kind in ("Gesamt", "Wind Offshore", "Wind Onshore")
    )
    return {
        f"smard-{role}.csv": [
            header,
            *(f"{stamp.format(t, t + QUARTER)};{number(x * 9)};-;{number(x / 4)}" for t, x in values.items()),
        ]
        for role, values in mw.items()
    }


def older_smard(mw):
    return smard(mw, "{0:%d.%m.%Y};{0:%H:%M};{1:%H:%M}", "Datum;Anfang;Ende")


def english_smard(mw):
    return smard(mw, "{:%b %d, %Y %I:%M %p};{:%b %d, %Y %I:%M %p}", "Start date;End date", "{:,.2f}".format)


def ninja(mw):
    return {
        "ninja.csv": [
            "# Invented wind (Point API) - 52.000, 9.000 - Version: 1.0",
            "# Units: time in UTC, local_time in Europe/Berlin, electricity in kW, wind_speed in m/s",
            '# {"units": {"electricity": "kW"}, "params": {"capacity": "2000"}}',
            "time,local_time,electricity,wind_speed",
            *(f"{t.tz_convert('UTC'):%F %R},{t:%F %R},{f / 2},7.5" for t, f, _ in mw.itertuples()),
        ]
    }


def elia(mw):
    header = (
        "Datetime;Resolution code;Offshore/onshore;Region;Grid connection type;Measured & Upscaled;"
        "Most recent forecast;Day Ahead 11AM forecast;Day Ahead 11AM P10;Day-ahead 6PM forecast;"
        "Monitored capacity;Decremental bid Indicator"
    )
    parts = {
        "Offshore;Federal;Elia": 0.75,
        "Onshore;Flanders;Dso": 0.5,
        "Onshore;Wallonia;Dso": 0.25,
        "Onshore;Wallonia;Elia": 0.25,
    }
    rows = [
        f"{t.isoformat()};PT15M;{part};{a * share};1.5;{f * share};0.5;2.5;1234.567;''"
        for t, f, a in mw[::-1].itertuples()
        for part, share in parts.items()
    ]
    return {"elia.csv": [header, *rows]}


def caiso(mw, gmt=True):
    header = "OPR_DT,OPR_HR,OPR_INTERVAL,TRADING_HUB,RENEWABLE_TYPE,MW,MARKET_RUN_ID,GROUP"
    header += ",INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT" * gmt
    rows = []
    for t, f, a in mw.itertuples():
        hour = 25 if (t - HOUR).hour == t.hour else t.hour + 1
        ends = "".join(f",{end.tz_convert('UTC'):%FT%T}-00:00" for end in (t, t + HOUR)) * gmt
        for run, value in (("DAM", f), ("ACTUAL", a)):
            for whose, x in (("NP15,Wind", value), ("SP15,Wind", value / 2), ("NP15,Solar", -3.25)):
                rows.append(f"{t:%F},{hour},0,{whose},{x},{run},1{ends}")
    return {"caiso.csv": [header, *np.random.default_rng(0).permutation(rows)]}


def caiso_by_hour(mw):
    return caiso(mw, gmt=False)


def bpa(mw):
    titles = ("WIND BASEPOINT (FORECAST)", "WIND GENERATION ", "LOAD")
    return {
        "bpa.txt": [
            "Invented Balancing Authority Load & Total Wind Generation",
            "at 5-minute intervals, for some days",
            "Based on 5-min MW readings for points 1, 2, 3",
            "",
            "Date/Time       \t" + "\t".join(f"TOTAL {title} IN AREA (MW; SCADA 1)" for title in titles),
            *(f"{t:%m/%d/%y %H:%M}\t{f:g}\t{a:g}\t6000" for t, f, a in mw.itertuples()),
        ]
    }


# Each layout, with its zone and its step.
LAYOUTS = {
    **dict.fromkeys((entsoe, older_entsoe, smard, older_smard, english_smard, elia), (EUROPE, QUARTER)),
    ninja: (EUROPE, HOUR),
    **dict.fromkeys((caiso, caiso_by_hour), (PACIFIC, HOUR)),
    bpa: (PACIFIC, QUARTER / 3),
}
