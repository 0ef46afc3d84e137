"""Play a view policy through an environment."""

from dermarket.simulation.acting import actor_for
from dermarket.simulation.env import MarketEnv


def play(policy, env, **options):
    """The ledger of one episode, and the most that the environment repaired an action by."""
    observation, _ = env.reset(options=options)
    ended, repaired = False, 0.0
    while not ended:
        observation, _, ended, _, info = env.step(actor_for(policy, env)(observation))
        repaired = max(repaired, info["repaired"])
    return env.ledger(), repaired


def fitted(factory, task, rule):
    policy = factory()
    if hasattr(policy, "fit"):
        policy.fit(task.training(), rule)
    return policy


def profits(policy, task, rule, days):
    env = MarketEnv(rule, task=task)
    return [play(policy, env, day=int(day))[0].profit for day in days]
