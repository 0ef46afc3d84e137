import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dermarket as dm

BASE = {
    "generation": [[[1, 8], [9, 2], [3, 8]], [[4, 2], [8, 2], [4, 6]]],
    "da_price": [53, 55, 72],
    "rt_price": [[28, 65, 71], [42, 67, 56]],
    "penalty_price": [80, 83, 108],
    "storage_capacity": [6, 2],
}
NAN = float("nan")


def make(**changes):
    return dm.Problem(**(BASE | changes))


def labelled_generation():
    coords = {"scenario": ["wet", "dry"], "time": [7, 8, 9], "member": ["pv", "wind"]}
    return xr.DataArray(BASE["generation"], coords)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"da_price": [53, NAN, 72]}, "da_price is nan at time 1"),
        ({"rt_price": [[1, 2, 3], [4, 5, np.inf]]}, "rt_price is inf at scenario 1, time 2"),
        ({"generation": -np.ones((2, 3, 2))}, "generation is -1 at scenario 0, time 0, member 0"),
        ({"generation": [[1, 2, 3]]}, r"generation has shape \(1, 3\)"),
        ({"generation": [[[1], [2, 3]]]}, "generation is not a regular array"),
        ({"generation": np.ones((0, 3, 2))}, "generation is empty"),
        ({"da_price": [1, 2]}, r"da_price has shape \(2,\).*\(3,\)"),
        ({"da_price": ["1", "2", "3"]}, "da_price holds values"),
        ({"da_price": [1, None, 3]}, "da_price is nan at time 1"),
        ({"da_price": np.ma.array([1, 2, 3], mask=[0, 1, 0])}, "da_price has masked"),
        ({"probability": [0.5, 0.6]}, "probability sums to 1.1"),
        ({"probability": [1.5, -0.5]}, "probability is -0.5"),
        ({"initial_charge": [1, 3]}, "initial_charge is 3 at member 1.*storage_capacity"),
        ({"storage_capacity": [1, 2, 3]}, "storage_capacity has shape"),
        ({"max_charge": NAN}, "max_charge is nan"),
        ({"max_discharge": -1}, "max_discharge is -1"),
        ({"charge_efficiency": 95}, "charge_efficiency is 95.*0.95"),
        ({"discharge_efficiency": 0}, "discharge_efficiency is 0"),
        ({"min_commitment": -1}, "min_commitment is -1.*charging"),
        ({"min_commitment": 3, "max_commitment": 2}, "max_commitment is 2"),
        ({"cycle_cost": -1}, "cycle_cost is -1"),
        ({"curtailment": "no"}, "curtailment is 'no'"),
        ({"charging": "gird"}, "Did you mean 'grid'"),
        ({"labels": {"member": ["a"]}}, "1 member labels"),
        ({"labels": {"member": ["a", "a"]}}, "'a' twice"),
        ({"generation": np.broadcast_to(1.0, (10**4, 10**4, 10**4))}, "the limit is"),
    ],
)
def test_bad_input_names_the_argument_and_place(changes, message):
    with pytest.raises(dm.InputError, match=message):
        make(**changes)


@pytest.mark.parametrize(
    "capacity",
    [xr.DataArray([2, 6], {"member": ["wind", "pv"]}), pd.Series({"wind": 2, "pv": 6})],
)
def test_labels_are_never_realigned(capacity):
    with pytest.raises(dm.InputError, match="storage_capacity and generation have different"):
        make(generation=labelled_generation(), storage_capacity=capacity)


def test_xarray_dimensions_are_read_by_name():
    problem = make(generation=labelled_generation().transpose("member", "scenario", "time"))
    assert problem.generation.tolist() == BASE["generation"]
    assert list(problem.members) == ["pv", "wind"]


def test_a_problem_is_immutable_even_after_pickling():
    source = np.array(BASE["generation"], float)
    problem = make(generation=source)
    source[:] = 0
    copy = pickle.loads(pickle.dumps(problem))
    assert copy == problem == make()
    with pytest.raises(ValueError, match="read-only"):
        copy.generation[0] = 0
    with pytest.raises(AttributeError, match="replace"):
        problem.cycle_cost = 1


def test_commitment_limits_are_resolved_once_and_inherited():
    problem = make(max_discharge=[2, 9], discharge_efficiency=0.5)
    assert problem.max_commitment.tolist() == [9 + 2, 8 + 1]
    for derived in (problem.scenario(1), problem.without_storage()):
        assert derived.max_commitment.tolist() == [11, 9]
    assert problem.pooled().max_commitment.tolist() == [20]


def test_pooling_weights_efficiency_and_skips_limits_of_members_without_a_battery():
    assert make(charge_efficiency=[1, 0.6]).pooled().charge_efficiency == pytest.approx([0.9])
    pooled = make(storage_capacity=[6, 0], max_charge=[2, None]).pooled()
    assert pooled.max_charge.tolist() == [2]
    assert list(pooled.members) == ["portfolio"]


@pytest.mark.parametrize(
    ("pricing", "surplus", "penalty"),
    [
        ("markup", [20, 80, -30], [75, 120, 0]),
        ("fixed", [20, 80, -30], [75, 60, 0]),
        ("dual", [20, 40, -30], [50, 80, -10]),
        ("single", [20, 80, -30], [20, 80, -30]),
    ],
)
def test_pricings(pricing, surplus, penalty):
    found = dm.imbalance_prices([50, 40, -10], [20, 80, -30], pricing)
    assert [prices.tolist() for prices in found] == [surplus, penalty]


def test_a_table_is_read_by_the_names_of_its_axes():
    table = pd.DataFrame(BASE["rt_price"]).rename_axis(index="scenario", columns="time")
    assert make(rt_price=table.T) == make(rt_price=table) == make()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"labels": {"member": {"a", "b"}}}, "in order"),
        ({"labels": {"member": [["a"], ["b"]]}}, "flat list"),
        ({"labels": {"member": np.eye(2)}}, "flat list"),
        ({"storage_capacity": {"a": 1, "b": 2}}, "storage_capacity is a dict.*Series"),
        ({"generation": labelled_generation().to_dataset("member")}, "generation is a Dataset"),
        (
            {"labels": {"member": [1, 0]}, "storage_capacity": pd.Series([6, 2])},
            "different member labels",
        ),
    ],
)
def test_labels_that_could_be_misread_are_refused(changes, message):
    with pytest.raises(dm.InputError, match=message):
        make(**changes)


def test_replace_takes_new_labels_and_keeps_the_others():
    problem = make().replace(generation=labelled_generation())
    renamed = problem.replace(labels={"member": ["a", "b"]})
    assert (list(renamed.members), list(renamed.scenarios)) == (["a", "b"], ["wet", "dry"])
    assert problem.replace(labels=None) == make()


def test_parts_are_chosen_by_position_or_label():
    problem = make(generation=labelled_generation())
    assert problem.scenario("dry") == problem.scenario(1)
    assert problem.select_members(["wind"]) == problem.select_members([1])
    for call in (
        lambda: problem.scenario(2),
        lambda: problem.select_members(["coal"]),
        lambda: problem.select_members([]),
        lambda: problem.select_members([0, "pv"]),
    ):
        with pytest.raises(dm.InputError):
            call()


def test_imbalance_prices_find_time_by_name_and_refuse_bad_input():
    da = xr.DataArray([1, 2], {"time": [7, 8]})
    rt = xr.DataArray([[0, 5], [0, 0]], {"time": [7, 8]}, ("time", "scenario"))
    assert dm.imbalance_prices(da, rt, "dual")[1].tolist() == [[1, 2], [5, 2]]
    for changes, message in (
        ({"rt": [1, NAN]}, "rt holds NaN"),
        ({"rt": rt[::-1]}, "different time labels"),
        ({"factor": "2"}, "factor is '2'"),
    ):
        with pytest.raises(dm.InputError, match=message):
            dm.imbalance_prices(**({"da": da, "rt": rt} | changes))
