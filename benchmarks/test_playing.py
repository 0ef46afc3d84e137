"""Environment steps, and a whole evaluation."""

import gymnasium
import pytest

import dermarket as dm
from benchmarks.workloads import Stepper

every_rule = pytest.mark.parametrize("rule", ["Individual", "Pooled", "Shared", "Peer"])


@every_rule
def test_steps(measure, benchmark, size, rule):
    stepper = Stepper(f"dermarket/{rule}-v0", 48 if size == "smoke" else 4800)
    total = measure(stepper)
    benchmark.extra_info["steps"] = stepper.steps
    env, ledgers = stepper.env, []
    env.reset(seed=0)
    for action in stepper.actions:
        if env.step(action)[2]:
            ledgers.append(env.unwrapped.ledger())
            env.reset()
    assert total == pytest.approx(sum(ledger.profit for ledger in ledgers))


@every_rule
def test_vector_steps(measure, benchmark, size, rule):
    name, count = f"dermarket/{rule}-v0", 4 if size == "smoke" else 1024
    stepper = Stepper(name, 98, count)
    total = measure(stepper)
    benchmark.extra_info["steps"] = stepper.steps
    single, expected = gymnasium.make_vec(name, 1, vectorization_mode="sync"), 0.0
    for n in range(count):
        single.reset(seed=n)
        expected += sum(single.step(action[[n]])[1].item() for action in stepper.actions)
    assert total == pytest.approx(expected)


def test_evaluation(measure, size):
    days = 2 if size == "smoke" else 14
    card = measure(lambda: dm.evaluate(days=days, cache=False), rounds=2).to_dict()
    assert card["days"] == days
    assert max(row["profit"] for row in card["policies"].values()) <= card["oracles"]["hindsight"]
    assert card["policies"]["forecast"]["score"] == 0
