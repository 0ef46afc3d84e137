"""Train reference agents on a task, save them, and score them on its test days.

    python baselines/train.py --task mixed --learner ppo --seeds 3

Needs the `sb3` extra. The saved agents act on the plain environment, so
`dermarket compare --policy FILE.zip` scores them like any other policy; add `+PerMember` for
those of the learner `shared-ppo`.
"""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import gymnasium
import numpy as np
import typer
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space

import dermarket as dm
from dermarket.data.tasks import DEFAULT_TASK, Task
from dermarket.errors import check_choice, import_extra
from dermarket.formats.files import atomic_path
from dermarket.policies import BASELINES
from dermarket.simulation import ShapedReward
from dermarket.simulation.actions import action_box
from dermarket.simulation.env import episodes_of
from dermarket.simulation.observation import feature_space

Envs = VectorEnv[Any, Any, Any]


class EachMember(Envs):
    """Every member of every environment as an environment of its own, paid the team's reward.

    A member sees and does what its agent does in the PettingZoo environment, which plays only
    one episode at a time and so is too slow to train on.
    """

    def __init__(self, envs: Envs) -> None:
        self._envs, self._days = envs, episodes_of(envs.unwrapped).days  # type: ignore[arg-type]
        self._shape = envs.num_envs, len(self._days.members)
        self.num_envs, self.metadata = self._shape[0] * self._shape[1], envs.metadata
        self.single_observation_space = feature_space(len(self._days.feature_names(("own", "all"))))
        self.single_action_space = action_box(self._days.width)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        first = seed[0] if isinstance(seed, list) else seed
        return self._seen(self._envs.reset(seed=first, options=options)[0]), {}

    def step(self, actions: Any) -> Any:
        blocks = actions.reshape(*self._shape, -1).swapaxes(1, 2).reshape(self._shape[0], -1)
        observation, *outcome, _ = self._envs.step(blocks)
        return self._seen(observation), *(np.repeat(part, self._shape[1]) for part in outcome), {}

    def _seen(self, observation: Any) -> Any:
        return self._days.members_observations(observation).reshape(self.num_envs, -1)


def ppo(sb3: Any, envs: Any, task: Task, seed: int) -> Any:
    return sb3.PPO(
        "MlpPolicy",
        envs,
        n_steps=2 * task.steps,  # a whole day's turns
        batch_size=512,
        n_epochs=4,
        learning_rate=sb3.common.utils.LinearSchedule(1.5e-3, 5e-5, 1.0),
        gamma=0.95,
        gae_lambda=0.7,  # shaped rewards come at once, so later ones are mostly noise
        ent_coef=0.03 if task.timing == "notes" else 0.005,  # keeps exploration from fading
        policy_kwargs={"log_std_init": -1.2},
        seed=seed,
        device="cpu",
    )


def sac(sb3: Any, envs: Any, task: Task, seed: int) -> Any:
    return sb3.SAC(
        "MlpPolicy",
        envs,
        learning_starts=2 * task.steps * envs.num_envs,
        batch_size=512,
        learning_rate=sb3.common.utils.LinearSchedule(3e-3, 2e-4, 1.0),
        gamma=0.9,
        tau=0.02,
        ent_coef=0.005,  # shaped rewards are small, and a tuned weight starts far above them
        policy_kwargs={"net_arch": [64, 64]},
        seed=seed,
        device="cpu",
    )


class Learner(NamedTuple):
    """An algorithm, and how much it plays."""

    make: Callable[[Any, Any, Task, int], Any]
    environments: int
    steps: int
    per_member: bool = False


LEARNERS = {
    "ppo": Learner(ppo, 128, 1_000_000),
    "sac": Learner(sac, 64, 250_000),
    "shared-ppo": Learner(ppo, 32, 1_000_000, per_member=True),
}


def train(task: Task, seed: int, steps: int | None = None, learner: str = "ppo") -> Any:
    """An agent that has played about `steps` turns: of fresh days, if the task is synthetic."""
    import_extra("torch", "sb3").set_num_threads(1)
    sb3, chosen = import_extra("stable_baselines3", "sb3"), LEARNERS[learner]
    from dermarket.simulation.sb3 import SB3VecEnv

    name = f"dermarket/{task.rule.title()}-v{int(task.timing == 'live')}"
    made = gymnasium.make_vec(name, chosen.environments, task=task, endless=task.synthetic)
    envs = EachMember(ShapedReward(made)) if chosen.per_member else ShapedReward(made)
    return chosen.make(sb3, SB3VecEnv(envs), task, seed).learn(steps or chosen.steps)


def main(
    task: Annotated[str, typer.Option(help="A catalogue task or a task file.")] = DEFAULT_TASK,
    seeds: Annotated[int, typer.Option(min=1, help="Train this many agents.")] = 1,
    steps: Annotated[int | None, typer.Option(min=1, help="Turns played by each.")] = None,
    out: Annotated[Path, typer.Option(help="The folder for the agents.")] = Path("agents"),
    split: Annotated[str, typer.Option(help="Score on these days.")] = "test",
    days: Annotated[str, typer.Option(help="How many of them, or 'all'.")] = "all",
    learner: Annotated[str, typer.Option(help=", ".join(LEARNERS))] = "ppo",
    baselines: Annotated[bool, typer.Option(help="Score the baselines beside them.")] = True,
) -> None:
    """Train, save and score agents."""
    policies: dict[str, Any] = {name: name for name in BASELINES if baselines}
    try:
        per_member = LEARNERS[check_choice("--learner", learner, LEARNERS)].per_member
        loaded = dm.load_task(task)
        loaded.split(split)
        for seed in range(seeds):
            path, began = out / f"{learner}-{loaded.name}-{seed}.zip", time.process_time()
            with atomic_path(path) as temporary:
                typer.echo(f"Training {path} ...", err=True)
                trained = train(loaded, seed, steps, learner)
                trained.save(temporary)
            typer.echo(f"Trained in {time.process_time() - began:.0f} s of CPU.", err=True)
            agent = type(trained).load(path, device="cpu")
            policies[path.stem] = dm.PerMember(agent) if per_member else agent
        count = int(days) if days.isdecimal() else days
        typer.echo(dm.evaluate(policies, task=loaded, split=split, days=count, progress=True))
    except dm.InputError as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2) from None


if __name__ == "__main__":
    typer.run(main)
