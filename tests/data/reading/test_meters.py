"""Reports of inverters and meters: which flow is output, which is load, and their registers."""

import pandas as pd
import pytest

import dermarket as dm
from dermarket.cli import run
from tests.data.reading.test_faults import FAULTS

FILES = FAULTS / "0.2.0"
PRICES = FILES / "prices_for_import.csv"
HOURS = pd.date_range("2024-06-15", periods=4, freq="h", tz="UTC")


def imported(**inputs):
    return dm.import_market(PRICES, PRICES, **inputs)


def report(names):
    """Each column holds its own position, from 1, in MW."""
    names = names.split(",")
    return pd.DataFrame({f"{name} (MW)": k + 1.0 for k, name in enumerate(names)}, HOURS)


def warnings(market):
    usual = ("da and rt are the same", "so few days")
    found = [note for note in market.notes if note.startswith("Warning")]
    return " ".join(note for note in found if not any(text in note for text in usual))


def from_command(tmp_path, *arguments):
    prices = ["--da", str(PRICES), "--rt", str(PRICES)]
    assert run(["import", *prices, *map(str, arguments), "--out", str(tmp_path)]) == 0
    return dm.read_market(tmp_path)


def test_enphase_is_one_member_with_its_load(tmp_path):
    file = FILES / "enphase_report.csv"
    market = from_command(tmp_path, "--generation", file, "--timezone", "Europe/Amsterdam")
    assert market.generation.sum().tolist() == [pytest.approx(0.036)]
    assert market.load.sum().tolist() == [pytest.approx(0.0336)]
    alone = imported(generation=file, timezone="UTC", generation_column="Energy Produced")
    assert alone.load is None


def test_fluvius_joins_day_and_night_and_leaves_injection_out(tmp_path, capsys):
    options = ["--load-column", "Volume", "--timezone", "Europe/Brussels"]
    market = from_command(tmp_path, "--load", FILES / "fluvius.csv", *options)
    assert market.load.sum().tolist() == [pytest.approx(0.0384)]
    assert market.load.notna().all(axis=None) and not market.generation.any(axis=None)
    said = capsys.readouterr().out
    assert "'Injection Night', 'Injection Day' are left out of load" in said
    assert "'Offtake Night', 'Offtake Day' are joined" in said


@pytest.mark.parametrize(
    "words",
    [
        {},
        {"Offtake": "Afname", "Injection": "Injectie", "Day": "Dag", "Night": "Nacht"},
        {"Offtake": "Prélèvement", "Day": "Jour", "Night": "Nuit", ";Unit;": ";Unité;"},
        {
            "Offtake": "Bezug",
            "Injection": "Einspeisung",
            "Day": "HT",
            "Night": "NT",
            "EAN code": "Zählpunkt",
        },
        {"Offtake": "Import", "Injection": "Export", "Day": "peak", "Night": "off-peak"},
    ],
)
def test_one_meter_gives_output_and_load(save, words):
    text = (FILES / "fluvius.csv").read_text(encoding="utf-8")
    for old, new in words.items():
        text = text.replace(old, new)
    market = imported(generation=save(text), load=save(text), timezone="Europe/Brussels")
    assert market.generation.sum().tolist() == [pytest.approx(0.0096)]
    assert market.load.sum().tolist() == [pytest.approx(0.0384)]


# Each with the positions of its output and its load.
REPORTS = {
    "Consumption,Export,Import,Self Consumption,System Production": (5, 1),
    "Production,Consumption,To Grid,From Grid,To Battery,From Battery,From Solar": (1, 2),
    "Gesamt Erzeugung,Gesamt Verbrauch,Eigenverbrauch,Energie ins Netz eingespeist,"
    "Energie vom Netz bezogen": (1, 2),
    "Direkt verbraucht,Energie aus Batterie bezogen,Energie in Batterie gespeichert,"
    "Energie ins Netz eingespeist,Energie vom Netz bezogen,PV Produktion,Verbrauch": (6, 7),
    "Direktverbrauch,Batterieentladung,Netzbezug,Gesamtverbrauch,Netzeinspeisung,"
    "Batterieladung,PV-Erzeugung": (7, 4),
    "Total consumption,Direct consumption,External energy supply,Grid feed-in,"
    "PV power generation": (5, 1),
    "Theoretical Yield,Inverter Yield,PV Yield,Export,Import,Consumption,Self-consumption,"
    "Charge,Discharge,Loss Due to Export Limitation": (3, 6),
    "Home,Vehicle,Solar,Powerwall,Grid": (3, 1),
    "Home,Solar Energy,From Powerwall,From Grid,To Grid": (2, 1),
    "Production,Consommation,Autoconsommation,Injection,Soutirage": (1, 2),
    "Energía vertida a la red,Producción,Consumo,Autoconsumo,Energía importada": (2, 3),
    "Energia prodotta,Energia consumata,Energia immessa in rete,Energia prelevata": (1, 2),
    "Solar production,Home usage,Grid export,Grid import": (1, 2),
    "Opwek,Verbruik,Teruglevering,Afname": (1, 2),
    "Produktion,Förbrukning,Export,Import": (1, 2),
    "Solproduktion,Elforbrug,Salg,Køb": (1, 2),
    "Zonnestroom,Verbruik,Teruglevering,Levering": (1, 2),
    "発電量,消費量,売電量,買電量": (1, 2),
}


@pytest.mark.parametrize("names", REPORTS)
def test_a_report_is_one_member(names):
    for market in (
        imported(generation=report(names)),
        imported(generation=report(names), load=report(names)),
    ):
        assert [*market.generation.iloc[0], *market.load.iloc[0]] == list(REPORTS[names])


def test_a_report_with_a_row_for_each_flow():
    wide = report("Produced,Consumed,Exported,Imported").rename(columns=lambda name: name[:-5])
    long = wide.melt(ignore_index=False, var_name="Type", value_name="MW")
    market = imported(generation=long, load=long)
    assert [*market.generation.iloc[0], *market.load.iloc[0]] == [1, 2]


def test_the_reports_of_two_houses_are_two_members(save):
    text = (FILES / "enphase_report.csv").read_text()
    files = [save(text, "a.csv"), save(text.replace("(Wh)", "(kWh)"), "b.csv")]
    market = imported(generation=files, timezone="UTC")
    assert market.load.sum().to_dict() == pytest.approx({"a": 0.0336, "b": 33.6})


def test_overlapping_downloads_for_one_house_are_one_member():
    whole = report("Energy Produced")
    market = imported(generation=[whole[:3], whole])
    assert market.generation.sum().to_dict() == {"Energy Produced": 4}


def in_rows(names, column="Site"):
    wide = report(names).rename(columns=lambda name: name[:-5])
    return wide.melt(ignore_index=False, var_name=column, value_name="MW")


@pytest.mark.parametrize("form", [report, in_rows])
@pytest.mark.parametrize("role", ["generation", "load"])
@pytest.mark.parametrize(
    "names",
    [
        "Battery Park,Export Road,Day Farm,Valle",
        "Home Farm,HT,Net",
        "Day Farm,Night Farm",
        "Valle,Punta",
        "Valle Solar,Punta Solar,Solar",
        "Office,HP,HC",
        "House,Barn,Storage",
        "Barn,Storage Barn",
        "Meter,Meter 2",
        "Office,Export Terminal",
    ],
)
def test_sites_with_a_meters_words_stay_members(form, role, names):
    found = getattr(imported(**{role: form(names)}), role).iloc[0].to_dict()
    assert found == {name: k + 1 for k, name in enumerate(names.split(","))}


@pytest.mark.parametrize("role", ["generation", "load"])
@pytest.mark.parametrize("form", ["{}.8.2024", "{}.8.24", "2024.8.{}"])
def test_the_first_days_of_august_are_no_registers(save, role, form):
    rows = "".join(f"{form.format(day)};{k}:00;{day}\n" for day in (1, 2) for k in range(24))
    prices = pd.Series(1.0, pd.date_range("2024-08-01", periods=48, freq="h", tz="UTC"))
    path = save(f"Datum;Zeit;Dach MW\n{rows}")
    market = dm.import_market(prices, prices, timezone="UTC", **{role: path})
    assert getattr(market, role)["Dach"].tolist() == [1] * 24 + [2] * 24


def test_a_technology_or_a_status_takes_no_rows_away():
    sites = in_rows("A,B,C")
    sites["Type"] = sites["Site"].map({"A": "Solar", "B": "Wind", "C": "Solar + storage"})
    assert imported(generation=sites).generation.iloc[0].tolist() == [1, 2, 3]
    roof = report("Roof").assign(Status=["Night", "Feed-in", "Feed-in", "Night"])
    assert imported(generation=roof).generation["Roof"].tolist() == [1] * 4


@pytest.mark.parametrize("sites", [("Red Barn", "Barn"), ("Valle", "Punta"), ("Storage", "Shop")])
def test_each_load_finds_its_site(sites):
    solar, load = (report(f"{sites[0]} {word},{sites[1]} {word}") for word in ("solar", "load"))
    found = imported(generation=solar, load=load).load.iloc[0].to_dict()
    assert found == {f"{sites[0]} solar": 1, f"{sites[1]} solar": 2}


def test_a_lone_load_with_a_name_is_its_own_member():
    market = imported(generation=report("Roof"), load=report("Storage"))
    assert market.load.iloc[0].to_dict() == {"Roof": 0, "Storage": 1}


def test_sites_that_are_chosen_by_name_are_not_added_up():
    names = ["Plant HT", "Plant NT"]
    market = imported(load=report(",".join(names)), load_column=names)
    assert market.load.iloc[0].tolist() == [1, 2]


def test_any_list_of_columns_is_added_up():
    assert dm.read_series(report("T1,T2,T3"), ["T1", "T2"]).tolist() == [3] * 4


def test_spanish_periods_in_a_column_of_tariffs():
    assert imported(load=in_rows("Punta,Llano,Valle", "Tarifa")).load.iloc[0].tolist() == [6]


def test_rows_of_unknown_direction_are_chosen_as_the_hint_says():
    rows = in_rows("Delivered,Received", "Type")
    with pytest.raises(dm.InputError, match=r"generation_where=\{'Type': 'Received'\}"):
        imported(generation=rows)
    market = imported(generation=rows, generation_where={"Type": "Received"})
    assert market.generation.iloc[0].tolist() == [2]


@pytest.mark.parametrize(
    ("names", "output"),
    [
        ("A production,A export,A import,B export,B import", [1, 4]),
        ("Roof,Export", [1]),
        ("Solar,Battery", [1]),
        ("Solar,Wind,Load,Export", [1, 2]),
        ("Solar,Barn,Load,Import", [1, 2]),
        ("A+,A-", [2]),
        ("Solar,Wind farm export", [1, 2]),
        ("Home,Barn,Cold Storage,Battery Park,Grid Lane", [1, 2, 3, 4, 5]),
        ("T1 output,T2 output,High Street,Low Street,Eagle,Eagle Peak", [1, 2, 3, 4, 5, 6]),
        ("Import T1,Import T2,Export T1,Export T2", [7]),
    ],
)
def test_which_columns_are_output(names, output):
    assert imported(generation=report(names)).generation.iloc[0].tolist() == output


@pytest.mark.parametrize(
    ("names", "load"),
    [
        ("Day,Night", [3]),
        ("Peak,Shoulder,Off-peak", [6]),
        ("Bezug HT,Bezug NT,Einspeisung HT,Einspeisung NT", [3]),
        ("Heures pleines,Heures creuses", [3]),
        ("Import T1,Import T2,Import", [3]),
        ("1-0:1.8.1,1-0:1.8.2,1-0:2.8.1", [3]),
        ("Flat 1 day,Flat 1 night,Flat 2 day,Flat 2 night", [3, 7]),
        ("1.8.1,1.8.2,2.8.0", [3]),
        ("Consumo punta,Consumo llano,Consumo valle", [6]),
        ("Dag,Natt", [3]),
        ("Consumo F1,Consumo F2,Consumo F3", [6]),
        ("Import,Heat pump", [1, 2]),
        ("Consumption,Reactive consumption", [1]),
        ("House 1,House 2,Load F1,Load F2", [1, 2, 3, 4]),
    ],
)
def test_which_columns_are_load(names, load):
    assert imported(load=report(names)).load.iloc[0].tolist() == load


@pytest.mark.parametrize(
    ("role", "names", "warning"),
    [
        ("load", "Production,Export,Import", "leaves out what the site used"),
        ("generation", "Self consumption,Export", "leaves out what the site used"),
        ("generation", "Production,Export,Import,Barn", "not taken as members"),
        ("generation", "Roof,Export", "not taken as members"),
        ("load", "Export", "named as another flow"),
    ],
)
def test_doubts_are_warned_of(role, names, warning):
    market = imported(**{role: report(names)})
    assert warning in warnings(market) and market.generation.shape[1] == 1


def test_flows_in_unknown_words_are_noticed_by_their_balance():
    flows = {"a": [0, 3, 5, 8], "b": [2, 4, 3, 2], "c": [0, 0, 2, 6], "d": [2, 1, 0, 0]}
    frame = pd.DataFrame(flows, HOURS)
    assert "'a' and 'd' add up to 'b' and 'c'" in warnings(imported(generation=frame))
    assert "add up to" not in warnings(imported(generation=frame.assign(d=[2, 1, 0, 1])))


def test_fluvius_marks_empty_cells_that_are_zero(save):
    text = (FILES / "fluvius.csv").read_text(encoding="utf-8")
    text = text.replace("0,200;kWh;Read", ";kWh;No consumption", 1).replace("0,200", "", 1)
    series = dm.read_series(save(text), location="Offtake")
    assert series.fillna(-1).tolist()[:3] == [0, -1, 0.2]


def test_an_unknown_register_does_not_make_injection_a_load(save):
    text = (FILES / "fluvius.csv").read_text(encoding="utf-8")
    market = imported(load=save(text.replace("Offtake Day", "Boiler")))
    assert market.load.sum().tolist() == pytest.approx([0.0144, 0.024])


def test_numbered_tariffs_of_two_meters():
    rows = [(hour, meter, f"T{k}", k) for hour in HOURS for meter in "AB" for k in (1, 2)]
    market = imported(load=pd.DataFrame(rows, columns=["time", "Meter", "Register", "MW"]))
    assert market.load.iloc[0].to_dict() == {"A": 3, "B": 3}


def test_flows_of_unknown_direction_are_not_added_up():
    with pytest.raises(dm.InputError, match=r"which of 'Delivered.*generation_column"):
        imported(generation=report("Delivered,Received"))


def test_registers_that_take_turns_leave_no_gap_but_a_lost_reading_does():
    turns = pd.DataFrame({"Day kWh": [1, None, 3, None], "Night kWh": [None, 2, None, 4]}, HOURS)
    assert dm.read_series(turns).tolist() == [1, 2, 3, 4]
    both = pd.DataFrame({"Day kWh": [1, None, 3, 0], "Night Wh": [0, 0, 0, 4000]}, HOURS)
    assert dm.read_series(both, ["Day", "Night"]).fillna(-1).tolist() == [1, -1, 3, 4]


def test_running_totals_of_two_registers():
    totals = pd.DataFrame({"Import T1 kWh": [5, 6, 6, 6], "Import T2 kWh": [9, 9, 11, 14]}, HOURS)
    assert dm.read_series(totals, cumulative=True).dropna().tolist() == [1, 2, 3]


def test_a_total_is_never_added_to_its_registers():
    wide = pd.DataFrame({"Import day": 1.0, "Import night": 2.0, "Import": 3.0}, HOURS)
    with pytest.raises(dm.InputError, match="several columns"):
        dm.read_series(wide)
    assert dm.read_series(wide.melt(ignore_index=False)).tolist() == [3] * 4
    long = wide.set_axis(["Day", "Night", "Total"], axis=1).melt(ignore_index=False)
    assert imported(load=long).load.iloc[0].tolist() == [3]


def test_prices_are_never_added_up():
    with pytest.raises(dm.InputError, match="several columns"):
        dm.read_series(pd.DataFrame({"Peak (EUR/MWh)": 1.0, "Off-peak (EUR/MWh)": 2.0}, HOURS))


def channel(nmi, suffix, value, minutes=30, unit="KWH", quality="A", day=20240615):
    values = ",".join([str(value)] * (1440 // minutes))
    return (
        f"200,{nmi},E1B1,1,{suffix},N1,M1,{unit},{minutes},\n"
        f"300,{day},{values},{quality},,,20240617000000,\n"
    )


def nem12(*records):
    return f"100,NEM12,202406170000,MDPX,RETX\n{''.join(records)}900\n"


SITES = nem12(
    channel("A1", "E1", 1),
    channel("A1", "E2", 500, unit="WH"),
    channel("A1", "B1", 2),
    channel("A1", "Q1", 9, unit="KVARH"),
    "500,O,S01,20240616000000,\n",
    channel("B2", "E1", 0.001, 5, "MWH"),
    channel("B2", "B1", 3, 15),
)


def test_nem12_with_several_sites_and_channels(save):
    market = imported(generation=save(SITES), load=save(SITES))
    assert market.generation.sum().to_dict() == pytest.approx({"A1": 0.096, "B2": 0.288})
    assert market.load.sum().to_dict() == pytest.approx({"A1": 0.072, "B2": 0.288})
    assert market.load.index[0] == pd.Timestamp("2024-06-14 14:00Z")


@pytest.mark.parametrize(("column", "total"), [("E1", 48), ("B1", 96), ("Import", 72)])
def test_one_nem12_channel(save, column, total):
    series = dm.read_series(save(SITES), column, "A1")
    assert (series.sum(), series.attrs["unit"]) == (total, "kWh")


def test_nem12_keeps_each_days_step_and_standard_time(save):
    text = channel("A", "E1", 1, day=20241005) + channel("A", "E1", 1, 5, day=20241006)
    series = dm.read_series(save(text), timezone="Australia/Sydney", to_unit="kW")
    assert series.tolist() == [2] * 48 + [12] * 288
    assert series.index[-1] == pd.Timestamp("2024-10-06 13:55Z")


def test_nem12_null_readings_are_gaps_and_estimates_are_counted(save):
    events = "400,1,40,A,,\n400,41,44,N,,\n400,45,48,S53,9,\n"
    series = dm.read_series(save(nem12(channel("A", "E1", 1, quality="V"), events)))
    assert series.isna().tolist() == [False] * 40 + [True] * 4 + [False] * 4
    assert "4 readings are estimates" in series.attrs["notes"][0]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (",30,", ",15,", "line 3: has 48 readings.*96 intervals"),
        (",30,", ",7,", "line 2: the ninth cell"),
        ("900", "400,1,49,A", "line 4: a 400 record"),
        ("300,", "3OO,", "line 3: '3OO' is not a NEM12 record"),
        ("NEM12", "NEM13", "has no intervals"),
    ],
)
def test_damaged_nem12(save, old, new, cause):
    with pytest.raises(dm.InputError, match=cause):
        dm.read_series(save(nem12(channel("A", "E1", 1)).replace(old, new)))


@pytest.mark.parametrize("names", [["solar", "bess"], ["Solar", "Wind", "Battery"]])
def test_a_batterys_column_of_zeros_stays_a_member(names):
    times = pd.date_range("2024-06-01", periods=48, freq="h", tz="UTC")
    prices, output = pd.Series(40.0, times), pd.DataFrame(2.0, times, names)
    output[names[-1]] = 0.0
    assert list(dm.import_market(prices, prices, output).generation) == names
