"""An extension is kept as it is written, or refused with a hint that works."""

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dermarket as dm
from dermarket.cli import run

# As outside tests, where linopy's warnings stop nothing.
pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::linopy.config.LinopySemanticsWarning"),
]

# Each member has 4 MWh, worth 10 each at once and 50 if stored. So profit is 80 + 40 x stored.
DAY = dm.Problem(
    generation=[[[4, 4], [0, 0]]],
    da_price=[10, 50],
    rt_price=[[5, 45]],
    penalty_price=[100, 100],
    storage_capacity=4,
    labels={"member": ["solar", "wind"]},
)


def by(dim="member", **values):
    return xr.DataArray(list(values.values()), {dim: list(values)})


RIGHT, CAPITAL, REORDERED = by(solar=1, wind=3), by(Solar=1, wind=3), by(wind=3, solar=1)
UNKNOWN, SOLAR = by(solar=1, wind=np.nan), by(solar=True, wind=False)
MISSPELT = by("members", solar=1, wind=3)
UNNAMED = pd.Series({"solar": 1, "wind": 3})


def stored_under(write):
    """The MWh stored when `write(add_constraints, stored)` extends the model."""

    def extend(model):
        write(model.add_constraints, model.variables["stored"])

    solution = dm.solve(DAY, "storage-individual", gap=0, extend=extend)
    assert solution.status == "optimal"
    return round((solution.objective - 80) / 40, 6)


def daily(x):
    return x.sum(["scenario", "time"])


def first(x):
    return x.isel(time=0)


# name: (the mistake, its message, what the hint leads to, the MWh that this stores)
MISTAKES = {
    "misspelt label": (
        lambda add, x: add(x <= CAPITAL),
        r"test_guard.py line \d+: .* no value for member 'solar'.*\['Solar', 'wind'\].*mend",
        lambda add, x: add(x <= RIGHT),
        4,
    ),
    "misspelt label of a series": (
        lambda add, x: add(x, "<=", CAPITAL.to_series()),
        r"test_guard.py line \d+: .*'Solar'.*assign_coords",
        lambda add, x: add(x, "<=", CAPITAL.assign_coords(member=x.coords["member"]).to_series()),
        4,
    ),
    "missing label": (
        lambda add, x: add(x <= by(solar=1)),
        r"no value for member 'wind'.*\.sel",
        lambda add, x: add(x.sel(member=["solar"]) <= by(solar=1)),
        5,
    ),
    "misspelt label beside spare steps": (
        lambda add, x: add(x * CAPITAL.expand_dims(time=[0, 1, 2]) <= 3),
        "no value for member 'solar'",
        lambda add, x: add(x * RIGHT.expand_dims(time=[0, 1, 2]) <= 3),
        4,
    ),
    "mislabelled constant": (
        lambda add, x: add(x - CAPITAL <= 0),
        "no value for member 'solar'",
        lambda add, x: add(x - RIGHT <= 0),
        4,
    ),
    "mislabelled coefficient": (
        lambda add, x: add(x * CAPITAL <= 3),
        "'Solar'",
        lambda add, x: add(x * RIGHT <= 3),
        4,
    ),
    "terms in another order": (
        lambda add, x: add(x + x.sel(member=["wind", "solar"]) <= 2),
        r"\['wind', 'solar'\] on the other.*assign_coords",
        lambda add, x: add(x + x.isel(member=[1, 0]).assign_coords(member=["solar", "wind"]) <= 2),
        2,
    ),
    "terms with a misspelt label": (
        lambda add, x: add(x + x.assign_coords(member=["Wind", "Solar"]) <= 2),
        "'Wind', 'Solar'",
        lambda add, x: add(x + x.assign_coords(member=["solar", "wind"]) <= 2),
        2,
    ),
    "NaN limit": (
        lambda add, x: add(x <= UNKNOWN, name="cap"),
        r"line \d+: the row 'cap' at scenario 0, time 0, member wind has a limit of NaN.*mask=",
        lambda add, x: add(x <= UNKNOWN, mask=UNKNOWN.notnull()),
        5,
    ),
    "NaN limit outside the mask": (
        lambda add, x: add(x <= UNKNOWN, mask=~SOLAR),
        "NaN.*fillna",
        lambda add, x: add(x <= UNKNOWN.fillna(2), mask=~SOLAR),
        6,
    ),
    "one NaN limit": (
        lambda add, x: add(x.sum() <= np.nan, freeze=True),
        "NaN",
        lambda add, x: add(x.sum() <= 2, freeze=True),
        2,
    ),
    "NaN limit set later": (
        lambda add, x: add(x <= 1).update(rhs=UNKNOWN),
        "NaN",
        lambda add, x: add(x <= 1).update(rhs=UNKNOWN.fillna(2)),
        3,
    ),
    "NaN coefficient": (
        lambda add, x: add((x * UNKNOWN).sum() <= 1),
        "coefficient or a constant is NaN.*fillna",
        lambda add, x: add((x * UNKNOWN.fillna(1)).sum() <= 1),
        1,
    ),
    "NaN constant": (
        lambda add, x: add(x + UNKNOWN <= 3),
        "NaN",
        lambda add, x: add(x + UNKNOWN.fillna(0) <= 3),
        5,
    ),
    "infinite coefficient": (
        lambda add, x: add(x * by(solar=1, wind=np.inf) <= 1),
        "member wind has a NaN or an infinity",
        lambda add, x: add(x * by(solar=1, wind=np.inf) <= 1, mask=SOLAR),
        5,
    ),
    "misspelt dimension": (
        lambda add, x: add(x <= MISSPELT),
        "over 'members' and the variable over 'member'",
        lambda add, x: add(x <= MISSPELT.rename(members="member")),
        4,
    ),
    "other name for the dimension, in a sum": (
        lambda add, x: add((x * by("asset", Solar=2, Wind=2)).sum() <= 4),
        "Name that dimension 'member'",
        lambda add, x: add((x * by("member", solar=2, wind=2)).sum() <= 4),
        2,
    ),
    "series without a name, in another order": (
        lambda add, x: add(daily(x) <= pd.Series({"wind": 3, "solar": 1})),
        r"\['wind', 'solar'\] has no name.*rename_axis",
        lambda add, x: add(daily(x) <= UNNAMED.rename_axis("member")),
        4,
    ),
    "series without a name, on another dimension": (
        lambda add, x: add(x <= UNNAMED),
        "rename_axis",
        lambda add, x: add(x <= UNNAMED.rename_axis("member")),
        4,
    ),
    "array without dimensions": (
        lambda add, x: add(x.isel(scenario=0) <= np.array([1, 3])),
        r"shape \(2,\).*DataArray",
        lambda add, x: add(x.isel(scenario=0) <= xr.DataArray([1, 3], dims="member")),
        4,
    ),
    "chained comparison": (
        lambda add, x: add(-1 >= -x >= -3),
        "each side",
        lambda add, x: (add(first(x) >= 1), add(first(x) <= 3)),
        6,
    ),
    "row of zeros": (
        lambda add, x: add(first(x) * by(solar=-1, wind=0) <= -1),
        "member wind is infeasible.*mask=",
        lambda add, x: add(first(x) * by(solar=-1, wind=0) <= -1, mask=SOLAR),
        8,
    ),
    "sum of absent terms": (
        lambda add, x: add(x.where(SOLAR).sum("time") == 1),
        "member wind is infeasible.*mask=",
        lambda add, x: add(x.where(SOLAR).sum("time") == 1, mask=SOLAR),
        5,
    ),
    "mislabelled mask": (
        lambda add, x: add(x <= 1, mask=by(Solar=True, wind=False)),
        r"line \d+: .*Solar",
        lambda add, x: add(x <= 1, mask=SOLAR),
        5,
    ),
    "mislabelled bound": (
        lambda add, x: x.update(upper=CAPITAL),
        "no value for member 'solar'.*'Solar'",
        lambda add, x: x.update(upper=RIGHT),
        4,
    ),
    "bound of another member": (
        lambda add, x: x.update(upper=by(hydro=0, wind=3, solar=1)),
        r"has no member 'hydro'.*\.sel",
        lambda add, x: x.update(upper=by(hydro=0, wind=3, solar=1).sel(member=["solar", "wind"])),
        4,
    ),
    "NaN bound": (
        lambda add, x: x.update(upper=UNKNOWN),
        "'stored' is NaN at .*member wind.*infinity",
        lambda add, x: x.update(upper=UNKNOWN.fillna(4)),
        5,
    ),
    "bound on a selection": (
        lambda add, x: x.sel(member="solar").update(upper=1),
        "a copy. Add it as a constraint",
        lambda add, x: add(x.sel(member="solar") <= 1),
        5,
    ),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_is_refused_and_its_hint_works(name):
    mistake, message, mended, stored = MISTAKES[name]
    with pytest.raises(dm.InputError, match=message) as caught:
        stored_under(mistake)
    assert "\n" not in str(caught.value)
    assert stored_under(mended) == stored


def by_rule(add, x):
    def rule(_, member):
        return x.at[0, 0, member] <= 1 if member == "solar" else None

    add(rule, coords=[x.indexes["member"]])


def tangents(add, x):
    slopes = xr.DataArray([1, 2], {"piece": [0, 1]})
    add(x * slopes <= 2)


def piecewise(add, x):
    wear = x.model.add_variables(0, 1, x.coords, "wear")
    x.model.add_piecewise_formulation((x, [0, 2, 4]), (wear, [0, 1, 4]))


SOUND = {
    "reordered limit": (lambda add, x: add(x * RIGHT <= by(wind=9, solar=1)), 4),
    "reordered coefficient": (lambda add, x: add(x * REORDERED <= by(solar=1, wind=9)), 4),
    "reordered constant": (lambda add, x: add(x - REORDERED <= by(solar=0, wind=2)), 5),
    "reordered bound": (
        lambda add, x: (x.update(upper=REORDERED), add(x <= by(solar=4, wind=1))),
        2,
    ),
    "limits of other members too": (lambda add, x: add(x <= by(hydro=2, wind=3, solar=1)), 4),
    "offset slices": (lambda add, x: add(x.isel(time=[0]) - x.isel(time=[1]) <= 1), 2),
    "two members": (lambda add, x: add(x.sel(member=["solar"]) + x.sel(member=["wind"]) <= 3), 3),
    "a join that is asked for": (
        lambda add, x: add((1 * x).sub(by(solar=1), join="inner") <= 0),
        5,
    ),
    "masked variable": (lambda add, x: add(first(x).where(SOLAR) == 1), 5),
    "masked expression": (lambda add, x: add((2 * first(x)).where(SOLAR) == 2), 5),
    "masked terms of a sum": (lambda add, x: add(x.where(SOLAR).sum() <= 1), 5),
    "all masked": (lambda add, x: add(x.where(SOLAR & False) >= 1), 8),
    "shift": (lambda add, x: add(x - x.shift(time=1) <= 1), 2),
    "two selections": (lambda add, x: add(x.isel(time=0) + x.isel(time=1) <= 1), 2),
    "infinite limit": (lambda add, x: add(x <= UNKNOWN.fillna(np.inf)), 5),
    "array of the whole shape": (lambda add, x: add(x <= np.array([[[1, 3], [0, 0]]])), 4),
    "series": (lambda add, x: add(x <= pd.Series([1, 3], x.indexes["member"])), 4),
    "series without a name, in order": (lambda add, x: add(daily(x) <= UNNAMED), 4),
    "zeros that hold": (lambda add, x: add(x * SOLAR.astype(int) <= 1), 5),
    "rule": (by_rule, 5),
    "own dimension": (tangents, 2),
    "piecewise": (piecewise, 4),
    "solve inside": (lambda add, x: (add(x <= 1), x.model.solve("highs", output_flag=False)), 2),
}


@pytest.mark.filterwarnings("ignore:piecewise")
@pytest.mark.parametrize("name", SOUND)
def test_a_sound_extension_is_kept(name):
    write, stored = SOUND[name]
    assert stored_under(write) == stored


def test_linopys_strict_convention_drops_nothing_either():
    with linopy.options:
        linopy.options["semantics"] = "v1"
        with pytest.raises(dm.InputError, match="'Solar'"):
            stored_under(lambda add, x: add(x <= CAPITAL))
        with pytest.raises(dm.InputError, match=r"time 0, member solar has an absent term.*fillna"):
            stored_under(lambda add, x: add(x - x.shift(time=1) <= 1))
        assert stored_under(lambda add, x: add(x - x.shift(time=1).fillna(0) <= 1)) == 2
        assert stored_under(SOUND["masked variable"][0]) == 5


def yields(model):
    yield model.add_constraints(model.variables["stored"] <= 1)


@pytest.mark.parametrize(
    ("extend", "message"),
    [(yields, "generator"), (lambda model: [model.variables["stored"] <= 1], "without adding")],
)
def test_rows_that_are_never_added_are_refused(extend, message):
    with pytest.raises(dm.InputError, match=message):
        dm.solve(DAY, "storage-individual", extend=extend)


def test_linopy_is_left_as_it_was():
    classes = linopy.Model, linopy.Variable, linopy.Constraint
    before = [dict(vars(kind)) for kind in classes]
    with pytest.raises(dm.InputError):
        stored_under(MISTAKES["NaN limit"][0])
    assert [dict(vars(kind)) for kind in classes] == before


def test_the_command_names_the_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    DAY.save("day.json")
    rows = "def cap(m):\n    m.add_constraints(m.variables['stored'] <= float('nan'))\n"
    (tmp_path / "rows.py").write_text(rows)
    flags = ["--formulation", "storage-individual", "--extend", "rows.py:cap"]
    assert run(["solve", "day.json", *flags]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert err.startswith("Error: extend, rows.py line 2: the row")
