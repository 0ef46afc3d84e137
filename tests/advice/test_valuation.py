"""`value` compares like with like, and its figures agree with the scorecard's."""

import json
from dataclasses import replace

import numpy as np
import pytest

import dermarket as dm
from dermarket.advice.sizes import with_capacity
from dermarket.cli import run
from dermarket.data.markets.history import with_members
from tests.advice.markets import BATTERY, changed, market

LIVE = {"timing": "live", "episode_days": 2, "charging": "grid"}
GAMES = {"notes": {}, "live": LIVE | {"member": BATTERY | {"load_mw": 2}, "price_impact": 0.1}}


def scored(task, rule):
    card = dm.evaluate("stochastic-dp", task=task, rule=rule, days=4)
    summary = json.loads(card.to_json())
    return summary["policies"]["stochastic-dp"]["profit"], summary["oracles"]["hindsight"]


@pytest.mark.slow
@pytest.mark.parametrize("terms", GAMES.values(), ids=GAMES)
def test_gains_add_up_to_the_difference_between_the_scorecards(terms):
    task = dm.load_task(data=market(**terms))
    found = dm.value(task=task, days=4, battery_mwh=[8], rules="pooled,peer").summary
    cards = {rule: scored(task, rule) for rule in found["rules"]}
    alone = cards["individual"][0]
    for rule, row in found["rules"].items():
        profit, members = cards[rule][0], row["members"].values()
        assert row["profit"] == pytest.approx(profit)
        assert sum(m["earnings"] - m["alone"] for m in members) == pytest.approx(
            profit - alone, abs=1e-6
        )
        assert row["gain_low"] <= row["gain"] <= row["gain_high"]
        assert all(m["better_alone"] == (m["gain"] < 0) for m in members)
    profit, hindsight = cards["pooled"]
    none = task.with_members({name: {"battery_mwh": 0} for name in task.members})
    assert found["storage"] == pytest.approx(profit - scored(none, "pooled")[0])
    assert found["perfect_information"] == pytest.approx(hindsight - profit)
    assert found["sweep"][1]["per_mwh_year"] == pytest.approx(found["storage"] * 365 / 8)
    assert found["episodes"] == (2 if terms else 4)


def test_alone_is_what_a_member_earns_as_a_portfolio_of_its_own():
    whole = market()
    found = dm.value(whole, rules=["peer"], days=4, battery_mwh=0, policy="newsvendor")
    portfolio = whole.portfolio.model_copy(
        update={"members": {"wind": whole.portfolio.members["wind"]}}
    )
    wind = with_members(whole, portfolio, lambda frame: frame[["wind"]])
    own = dm.value(wind, days=4, battery_mwh=0, policy="newsvendor").summary
    assert found.members.loc[("peer", "wind"), "alone"] == pytest.approx(
        own["rules"]["individual"]["profit"]
    )
    assert (found.summary["rule"], list(found.summary["rules"])) == ("peer", ["individual", "peer"])


@pytest.mark.parametrize("terms", [{"own_battery_first": True}, LIVE])
def test_a_lone_member_gains_exactly_nothing(terms):
    found = dm.value(market(kinds=["solar"], **terms), days=2, battery_mwh=0)
    assert len(found.members) == 4
    assert found.members["earnings"].equals(found.members["alone"])
    assert not found.members[["gain", "gain_low", "gain_high", "better_alone"]].any(axis=None)
    assert "nobody to join" in str(found)


def test_a_certain_market_gives_the_values_worked_out_by_hand():
    def certain(name, values):
        dear = np.where(values.index.hour == 18, 110.0, 10.0)
        return values * 0 + ({"generation": 3.0, "forecast": 3.0}.get(name) or dear)

    whole = changed(market(kinds=["wind"], member={}, charging="grid"), certain)
    found = dm.value(whole, days=2, battery_mwh=[2, 4], policy="rolling")
    # A two-hour battery sells half its size in the dear hour, and bought that with two losses.
    a_day = 0.5 * (110 - 10 / 0.95**2)
    assert found.sweep["per_mwh_year"][[2, 4]].tolist() == pytest.approx([365 * a_day] * 2)
    assert found.sweep["marginal_per_mwh_year"][4] == pytest.approx(365 * a_day)
    for name in ("storage", "perfect_information", "stochastic_solution"):
        assert found.summary[name] == pytest.approx(0, abs=1e-6)
    assert "a first 2 MWh of batteries would add" in str(found)


def test_scenarios_pay_where_a_shortfall_costs_far_more_than_a_surplus_loses():
    found = dm.value(
        market(80, {}, penalty_factor=6),
        rules="pooled",
        days=20,
        battery_mwh=0,
        policy="newsvendor",
    ).summary
    assert found["stochastic_solution_low"] > 0


def test_a_size_scales_each_battery_with_its_power_and_leaves_stated_limits():
    stated = {"battery_mwh": 12, "battery_mw": 3, "initial_charge_mwh": 6, "max_commitment_mw": 9}
    task = dm.load_task(data=market(step_minutes=30)).with_members({"wind": stated})
    half = with_capacity(task, 8).actual(0)
    assert half.storage_capacity.tolist() == [2, 6]
    assert half.initial_charge.tolist() == [0, 3]
    assert (2 * half.max_discharge).tolist() == [1, 1.5]
    assert (2 * half.max_commitment).tolist() == [11, 9]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--rules", "pooled,pear"], "Did you mean 'peer'"),
        (["--battery-mwh", "5;10"], "0,2.5,5"),
        (["--battery-mwh", "-1"], "MWh from 0"),
        (["--battery-mwh", "nan"], "MWh from 0"),
        (["--battery-mwh", ",".join(map(str, range(21)))], "at most 20"),
        (["--days", "9999"], "at most"),
        (["--policy", "mine:agent"], "stochastic-dp"),
    ],
)
def test_bad_options_are_named(capsys, options, message):
    assert run(["value", "--task", "solar", *options]) == 2
    assert message in capsys.readouterr().err


def test_json_is_alone_on_standard_output(capsys):
    options = ["--rules", "pooled", "--days", "2", "--battery-mwh", "0", "--policy", "forecast"]
    assert run(["value", "--task", "mixed", *options, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["storage"] == 0 < found["perfect_information"]
    pooled, alone = found["rules"]["pooled"], found["rules"]["individual"]
    assert sum(m["earnings"] for m in pooled["members"].values()) == pytest.approx(pooled["profit"])
    assert sum(m["alone"] for m in pooled["members"].values()) == pytest.approx(alone["profit"])


def test_the_report_leads_with_the_finding_and_keeps_names_as_text(tmp_path):
    whole, names = market(currency="EUR"), ["<script>$\\x$", "{{ 1 + 1 }}"]
    members = dict(zip(names, whole.portfolio.members.values(), strict=True))
    portfolio = whole.portfolio.model_copy(update={"members": members})
    named = with_members(replace(whole, name="<u>"), portfolio, lambda f: f.set_axis(names, axis=1))
    found = dm.value(named, rules="pooled", days=3, battery_mwh=[4, 8], policy="newsvendor")
    found.report(tmp_path / "value.html")
    page = (tmp_path / "value.html").read_text("utf-8")
    finding = page.partition("<h1>")[2].partition("</h1>")[0]
    assert finding.startswith("By joining under rule pooled")
    assert "EUR a day (95% interval" in finding
    assert page.count("<img") == 4
    for html in (page, found._repr_html_()):
        assert "&lt;script&gt;" in html
        assert "{{ 1 + 1 }}" in html
        assert "<script>" not in html
        assert "<u>" not in html
    assert repr(found).startswith("Valuation('<u>', 3 days, rule 'pooled', joining=")
