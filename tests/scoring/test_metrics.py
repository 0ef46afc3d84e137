"""A scorecard's figures, from records small enough to work by hand."""

import numpy as np
import pytest
import xarray as xr

from dermarket.scoring.metrics import Metrics
from dermarket.scoring.record import DIMENSIONS
from dermarket.scoring.statistics import Bootstrap

SEEDS = (7, 3)


def metrics(players, episodes=None, failures=(), output=5.0, seeds=SEEDS, **more):
    """Each player has a profit, or some of `profit`, `best`, `bound` and `imbalance`."""
    days = len(players["forecast"])
    arrays = {"profit": [], "best": [], "bound": [], "imbalance": []}
    for given in players.values():
        given = given if isinstance(given, dict) else {"profit": given}
        best = given.get("best", given["profit"])
        for name, values in ({"best": best, "bound": best, "imbalance": 0} | given).items():
            arrays[name].append(np.broadcast_to(values, (len(seeds), days)).astype(float))
    arrays["episode"] = np.arange(days) if episodes is None else np.array(episodes)
    arrays |= {"generation": np.full((days, 2, 1), output), "bid_gap": np.zeros(days)} | more
    variables = {name: (DIMENSIONS[name], values) for name, values in arrays.items()}
    labels = {"player": list(players), "seed": list(seeds)}
    return Metrics(xr.Dataset(variables, labels, {"failures": dict.fromkeys(failures)}))


PLAYERS = {
    "hindsight": {"profit": [100, 190, 300, 370], "bound": [100, 200, 300, 400]},
    "two-stage": {"profit": [80, 160, 240, 320], "bound": [80, 160, 260, 340]},
    "forecast": [20, 40, 60, 80],
    "broken": [np.nan] * 4,
    "agent": {
        "profit": [[50, 110, 150, 170], [70, 30, 190, 270]],
        "best": [90, 150, 210, 270],
        "bound": [90, 150, 228, 270],
        "imbalance": [[1, 2, 3, 4], [3, 4, 5, 6]],
    },
    "idle": [10, 20, 30, 40],
}


def test_a_row_worked_by_hand():
    row = metrics(PLAYERS, failures=["broken"]).row("agent")
    assert row.pop("seed_profits") == [120, 140]
    assert {k: v for k, v in row.items() if not k.endswith(("_low", "_high"))} == pytest.approx(
        {
            "profit": 130,
            "score": (130 - 50) / (250 - 50),
            "share_of_two_stage": 130 / 200,
            "worst_days": (50 + 30) / 2,
            "regret": 250 - 130,
            "bidding_regret": 250 - 180,
            "dispatch_regret": 180 - 130,
            "dispatch_gap": 18 / 720,
            "imbalance_share": 14 / 40,
        }
    )


def test_hindsight_is_scored_at_its_bound():
    row = metrics(PLAYERS).row("hindsight")
    assert (row["profit"], row["score"], row["seed_profits"]) == (250, 1, [250, 250])
    assert row["regret"] == row["bidding_regret"] == row["dispatch_regret"] == 0
    assert row["dispatch_gap"] == 0


def test_only_hindsight_is_scored_at_its_bound():
    scored = metrics(PLAYERS)
    rows = [scored.row(name) for name in ("two-stage", "idle", "forecast")]
    assert [row["profit"] for row in rows] == [200, 25, 50]
    assert [row["bidding_regret"] for row in rows] == [50, 225, 200]
    assert [row["dispatch_gap"] for row in rows] == [40 / 800, 0, 0]


@pytest.mark.parametrize(("by_seed", "profit"), [([3, 2, 1], 2), ([1, 2, 3], 2), ([0.1] * 3, 0.1)])
def test_a_profit_is_the_mean_over_seeds_and_exact_if_they_agree(by_seed, profit):
    players = {"hindsight": [9], "forecast": [0], "agent": np.array(by_seed)[:, None]}
    assert metrics(players, seeds=range(3)).row("agent")["profit"] == profit


def test_days_without_any_money_have_no_score_and_no_fault():
    scored = metrics({"hindsight": [0] * 10, "forecast": [0] * 10})
    assert scored.row("forecast")["score"] is None
    assert not scored.difference("hindsight", "forecast")["significant"]
    assert scored.above_hindsight() == []


def test_intervals_resample_whole_episodes_under_the_first_seed():
    forecast, agent, hindsight = np.sort(np.random.default_rng(0).uniform(0, 99, (3, 24)), axis=0)
    episodes = np.arange(24) // 2
    scored = metrics({"hindsight": hindsight, "forecast": forecast, "agent": agent}, episodes)
    row, resampled = scored.row("agent"), Bootstrap(24, SEEDS[0], episodes)
    score = resampled.ratio(agent - forecast, hindsight - forecast)
    assert (row["score"], row["score_low"], row["score_high"]) == score
    assert (row["profit"], row["profit_low"], row["profit_high"]) == resampled.mean(agent)
    paired = scored.difference("agent", "forecast")
    assert (paired["difference"], paired["low"], paired["high"]) == resampled.mean(agent - forecast)
    assert row["share_of_two_stage"] is row["share_of_two_stage_high"] is None


@pytest.mark.parametrize("size", [1000, -1000])
@pytest.mark.parametrize(("room", "score"), [(0.009, None), (0.011, 0)])
def test_a_score_needs_more_room_than_float32_rounding(size, room, score):
    scored = metrics({"hindsight": [size] * 3, "forecast": [size - room] * 3})
    assert scored.row("forecast")["score"] == score


@pytest.mark.parametrize(
    ("output", "load", "share"), [(5.0, 2.0, 14 / 56), (0.1, 0.0, 14 / 0.8), (0.0, 0.0, None)]
)
def test_imbalance_is_a_share_of_output_and_load(output, load, share):
    scored = metrics(PLAYERS, output=output, load=np.full((4, 2, 1), load))
    assert scored.row("agent")["imbalance_share"] == pytest.approx(share)


def test_policies_that_finished_are_ranked_and_paired():
    scored = metrics(PLAYERS, failures=["broken"])
    assert scored.oracles == ["hindsight", "two-stage"]
    assert scored.ranking == ["agent", "forecast", "idle"]
    assert [(d["first"], d["second"], d["difference"]) for d in scored.differences()] == [
        ("agent", "forecast", 80),
        ("agent", "idle", 105),
        ("forecast", "idle", 25),
    ]


@pytest.mark.parametrize(
    ("gains", "episodes", "significant"),
    [
        ([1] * 10, None, True),
        ([-1] * 10, None, True),
        ([1] * 9, None, False),
        ([1] * 10, [0, 0, 1, 1, 2, 2, 3, 3, 4, 5], True),
        ([1] * 10, [0, 0, 1, 1, 2, 2, 3, 3, 4, 4], False),
        ([1] * 14, np.arange(14) // 2, True),
        ([0.011] * 10, None, True),
        ([-0.011] * 10, None, True),
        ([0.009] * 10, None, False),  # float32 rounding of 1,000
        ([-0.009] * 10, None, False),
        ([9] * 5 + [-8] * 5, None, False),
    ],
)
def test_a_difference_is_significant_when_clear_on_enough_days(gains, episodes, significant):
    days = len(gains)
    players = {"hindsight": [1000] * days, "forecast": [0] * days, "agent": gains}
    assert metrics(players, episodes).difference("agent", "forecast")["significant"] is significant


def test_the_oracles_gaps_worked_by_hand():
    gaps = metrics(PLAYERS, [0, 0, 1, 2], bid_gap=[0.001, 0.009, 0.002, 0.004]).gaps()
    assert gaps == pytest.approx(
        {
            "hindsight": 40 / 960,
            "hindsight_open_days": 3,
            "hindsight_found": 240,
            "two_stage_bid": 0.003,
            "two_stage_bid_worst": 0.009,
            "two_stage_dispatch": 40 / 800,
        }
    )


def test_a_solvers_rounding_is_no_gap():
    hindsight = {"profit": [100, 100], "bound": [100, 100 + 1e-5]}
    gaps = metrics({"hindsight": hindsight, "forecast": [0, 0]}).gaps()
    assert list(gaps.values()) == [0, 0, 100, None, None, None]


def test_a_dispatch_gap_takes_the_tighter_bound_of_each_episode():
    agent = {"profit": [50] * 5, "bound": [150, 30, np.inf, np.inf, 100]}
    players = {"hindsight": [100] * 5, "forecast": [0] * 5, "agent": agent}
    gap = metrics(players, [0, 0, 1, 1, 2]).row("agent")["dispatch_gap"]
    assert gap == pytest.approx((180 + 200 + 100 - 250) / 250)


@pytest.mark.parametrize("size", [1000, -1000])
@pytest.mark.parametrize(
    ("excess", "above"),
    [
        ([500, -500, 0], []),  # hindsight bounds an episode, not a day
        ([0, 0, 0.019], []),
        ([0, 0, 0.021], ["agent"]),
        ([[0, 0, -9], [0, 1, 0]], ["agent"]),
    ],
)
def test_beating_hindsight_in_any_episode_or_seed_is_noticed(size, excess, above):
    agent = {"profit": size - 900, "best": size + np.array(excess)}
    players = {"hindsight": [size] * 3, "forecast": [size - 900] * 3, "agent": agent}
    assert metrics(players, [0, 0, 1]).above_hindsight() == above
