import pandas as pd
import pypsa
import pytest

import pypsa_flexdemand as fd

pytestmark = pytest.mark.filterwarnings("ignore::pypsa_flexdemand.InputWarning")

# An invented system of two buses in the layout of RTS-GMLC.
FILES = {
    "SourceData/bus.csv": "Bus ID,BaseKV,MW Load,MW Shunt G,Area\n1,230,10,0,1\n2,230,30,0,1\n",
    "SourceData/branch.csv": "UID,From Bus,To Bus,R,X,B,Cont Rating,Tr Ratio\nA,1,2,0.01,0.1,0,175,0\n",
    "SourceData/gen.csv": (
        "GEN UID,Bus ID,Unit Type,Fuel,PMax MW,PMin MW,Min Down Time Hr,Min Up Time Hr,Ramp Rate MW/Min,"
        "Start Heat Cold MBTU,Non Fuel Start Cost $,Non Fuel Shutdown Cost $,Fuel Price $/MMBTU,HR_avg_0,VOM,"
        "Pump Load MW,Storage Roundtrip Efficiency,Output_pct_1,Output_pct_2,Output_pct_3,"
        "HR_incr_1,HR_incr_2,HR_incr_3\n"
        "turbine,1,CT,NG,100,40,1,2.2,0.5,50,7,3,2,12000,1,0,0,0.7,1,NA,8000,9000,NA\n"
        "farm,2,WIND,Wind,50,0,0,0,0,0,0,0,0,0,0,0,0,0,0,NA,0,0,NA\n"
    ),
    "SourceData/timeseries_pointers.csv": (
        "Simulation,Category,Object,Parameter,Scaling Factor,Data File\n"
        "DAY_AHEAD,Area,1,MW Load,40,../SERIES/Load.csv\n"
        "DAY_AHEAD,Generator,farm,PMax MW,50,../SERIES/wind.csv\n"
        "REAL_TIME,Generator,farm,PMax MW,50,../SERIES/absent.csv\n"
    ),
    "series/load.csv": "Year,Month,Day,Period,1\n2020,3,1,23,60\n2020,3,1,24,80\n2020,3,2,1,100\n",
    "series/wind.csv": "Year,Month,Day,Period,farm\n2020,3,1,23,5\n2020,3,1,24,10\n2020,3,2,1,25\n",
}


@pytest.fixture
def read(tmp_path):
    def read(change=lambda text: text, start="2020-03-01 23:00", hours=2):
        for name, text in FILES.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(change(text))
        return fd.read_rts_gmlc(tmp_path, start, hours)

    return read


def as_a_spreadsheet_saves(text):
    return "\ufeff" + text.replace(",", ";").replace("0.", "0,").replace("2.2", "2,2")


@pytest.mark.parametrize("change", [str, as_a_spreadsheet_saves])
def test_series_across_midnight_and_commitment_data(read, change):
    with pypsa.option_context("api.new_components_api", change is str):
        n = read(change)
    assert n.loads_t.p_set.to_dict("list") == {"load 1": [20, 25], "load 2": [60, 75]}
    assert n.generators_t.p_max_pu.to_dict("list") == {"farm": [0.2, 0.5]}
    assert n.generators.spillage_cost.dropna().to_dict() == {"farm": 0}
    expected = {
        **{"marginal_cost": 17, "block_size1": 70, "block_size2": 30, "block_premium2": 2},
        **{"stand_by_cost": 40 * (12 - 8) * 2, "start_up_cost": 107, "shut_down_cost": 3, "min_up_time": 3},
        **{"ramp_limit_up": 0.3, "ramp_limit_start_up": 0.4, "up_time_before": 3},
    }
    assert n.generators.loc["turbine", list(expected)].to_dict() == pytest.approx(expected)
    assert n.generators.carrier.tolist() == ["gas", "wind"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("farm,2,WIND", "farm,3,WIND", "gen.csv, row 3, column 'Bus ID'"),
        ("1,CT", "1,GT", "gen.csv, row 2, column 'Unit Type'"),
        ("3,2,1,25", "3,2,1,250", "'farm' runs from 10 to 250 MW"),
        ("3,2,1,100", "3,2,0,100", "load.csv, row 4, column 'Period'"),
        ("SERIES/Load", "SERIES/lost", "no ../SERIES/lost.csv"),
        (
            "DAY_AHEAD,Generator",
            "REAL_TIME,Generator",
            "no DAY_AHEAD row for the PMax MW of Generator 'farm'",
        ),
    ],
)
def test_bad_data_is_named(read, old, new, message):
    with pytest.raises(fd.InputError, match=message):
        read(lambda text: text.replace(old, new))


@pytest.mark.parametrize(
    ("span", "message"),
    [
        ({"hours": 3}, "no row for 2020-03-02 01:00"),
        ({"hours": 0}, "at least 1"),
        ({"start": "01/03/2020"}, "start is"),
        ({"start": "2020-03-01 22:30"}, "full hour"),
    ],
)
def test_a_bad_span_is_named(read, span, message):
    with pytest.raises(fd.InputError, match=message):
        read(**span)


def test_another_folder_is_refused(tmp_path):
    with pytest.raises(fd.InputError, match="not an RTS-GMLC folder"):
        fd.read_rts_gmlc(tmp_path)


@pytest.fixture(scope="module")
def day(data):
    return fd.read_rts_gmlc(data / "rts-gmlc")


@pytest.mark.slow
def test_a_days_totals_are_those_of_the_source(data, day):
    def total(file):
        series = pd.read_csv(data / "rts-gmlc/RTS_Data/timeseries_data_files" / file)
        return series.query("Month == 7 and Day == 15").iloc[:, 4:].sum()

    by_area = day.loads_t.p_set.sum().groupby(day.loads.bus.str[0]).sum()
    assert by_area.to_dict() == pytest.approx(total("Load/DAY_AHEAD_regional_Load.csv").to_dict())
    for carrier, file, must_take in [
        ("wind", "WIND/DAY_AHEAD_wind.csv", False),
        ("solar", "PV/DAY_AHEAD_pv.csv", False),
        ("rooftop solar", "RTPV/DAY_AHEAD_rtpv.csv", True),
        ("hydro", "Hydro/DAY_AHEAD_hydro.csv", True),
    ]:
        units = day.generators[day.generators.carrier == carrier]
        least, most = (
            day.get_switchable_as_dense("Generator", a)[units.index] for a in ("p_min_pu", "p_max_pu")
        )
        assert (most.sum() * units.p_nom).to_dict() == pytest.approx(total(file).to_dict())
        assert least.equals(most * must_take)
        assert (units.spillage_cost.isna() == must_take).all()
    inflow = total("CSP/DAY_AHEAD_Natural_Inflow.csv").to_dict()
    assert day.storage_units_t.inflow.sum().to_dict() == pytest.approx(inflow)


def test_grid_storage_and_costs_agree_with_the_matpower_edition(data, day):
    other = fd.read_matpower(data / "imports/matpower/case_RTS_GMLC.m")
    branches, others = (pd.concat([n.lines, n.transformers]) for n in (day, other))
    assert sorted(branches.x) == pytest.approx(sorted(others.x))
    assert day.links[["bus0", "bus1", "p_nom", "p_min_pu"]].to_numpy().tolist() == [["113", "316", 100, -1]]
    battery = day.storage_units.loc["313_STORAGE_1"]
    assert [battery.max_hours, battery.efficiency_store * battery.efficiency_dispatch] == pytest.approx(
        [3, 0.85]
    )
    assert day.generators.committable.sum() == 73
    columns = ["p_nom", "p_min_pu", "marginal_cost", "stand_by_cost", "start_up_cost", "ramp_limit_up"]
    ours, theirs = (n.generators[columns][:72].to_numpy() for n in (day, other))  # up to the nuclear unit
    assert ours == pytest.approx(theirs, rel=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The import of")
def test_the_seven_reserve_products_are_met_by_those_who_are_eligible(data):
    n = fd.read_rts_gmlc(data / "rts-gmlc", start="2020-01-01", hours=2, reserves=True)
    result = fd.clear(n, gap=0.05)
    held, firm = result.counted_reserve.droplevel(0, axis=1), result.firm_reserves
    first_rows = {"Flex_Up": [73, 60], "Flex_Down": [61, 46], "Reg_Up": [55, 50], "Reg_Down": [54, 48]}
    assert held[list(first_rows)].to_dict("list") == {k: pytest.approx(v) for k, v in first_rows.items()}
    assert held.filter(like="Spin").iloc[0].tolist() == pytest.approx([29.551, 33.08, 37.489])
    assert firm["Spin up"].filter(regex="^2").iloc[0].sum() == pytest.approx(33.08)
    assert firm.filter(regex="NUCLEAR|HYDRO|RTPV|STORAGE").max(axis=None) == 0
