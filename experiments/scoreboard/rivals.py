"""Measure the scoreboard's rivals again, and replace the tables that ship with the package."""

import argparse
import itertools
import tempfile
from pathlib import Path

import pandas as pd
import torch
import yaml

import fhtorch as fh

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
STORED = ROOT / "fhtorch" / "lab" / "scoreboard" / "rivals"

TRAINED = {
    "dense": "design=[learned] trainer.batch_size=4 trainer.validation_drops=16",
    "arrays": "design=[learned,learned_transform] design.learned_transform.effort=2 "
    "trainer.validation_drops=64",
    "5g": "design=[learned]",
}
# One network serves all of a task's budgets. These lie in the scored range.
BUDGETS = {"arrays": (0.625, 0.8, 1, 1.25, 1.5), "5g": (1.25, 1.5, 2, 2.5)}
SEEDS, STEPS, BATCHES = 3, 500, 48


def measure(task: str, *overrides: object) -> tuple[pd.DataFrame, Path]:
    """The curves of a run's designs, and its folder."""
    folder = Path(tempfile.mkdtemp())
    fh.run([f"task={task}", "reports=[scoreboard]", *overrides], folder)
    return pd.read_csv(folder / "curves.csv"), folder


def untrained(task: str) -> None:
    """Those that the task names."""
    rivals = yaml.safe_load((ROOT / "conf" / "task" / f"{task}.yaml").read_bytes())["options"]
    measure(task, {"design": rivals["rivals"]})[0].to_csv(STORED / f"{task}.csv", index=False)


def trained(task: str) -> None:
    """Designs that a run trains, and ``planned_local``, whose first seed becomes the rival."""
    names = [f"planned_local{f'_{seed}' * bool(seed)}" for seed in range(SEEDS * (task in BUDGETS))]
    own = {f"design.{name}": local_codec(task, seed) for seed, name in enumerate(names)}
    curves, folder = measure(task, *TRAINED[task].split(), own)
    curves[~curves["design"].isin(names[1:])].to_csv(STORED / f"{task}_trained.csv", index=False)
    if names:
        scores = pd.read_csv(folder / "score.csv").query("design in @names")
        scores = scores[scores["rival"].isin(["weighted", "planned"])]
        scores.to_csv(HERE / f"seeds_{task}.csv", index=False)


def local_codec(name: str, seed: int) -> object:
    """Trains a ``WeightNetwork``, and gives a function from bits to its codec."""
    torch.manual_seed(seed)
    task, network = fh.task(name), fh.WeightNetwork()

    def codec(bits: float) -> fh.WeightedCodec:
        return fh.WeightedCodec(bits, per_link=True, objective=task.objective, planner=network)

    # A batch that comes again at the same budget need not have its weights searched again.
    links = itertools.cycle(task.link(codec(bits)) for bits in BUDGETS[name])
    batches = list(zip(itertools.islice(task.drops(), BATCHES), links, strict=False))
    optimizer = torch.optim.Adam(network.parameters(), 0.005, betas=(0.9, 0.99))
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, STEPS)
    for _ in range(STEPS):
        channel, link = batches[torch.randint(BATCHES, ())]
        with fh.collect_losses() as losses:
            link.connect(channel if name == "5g" else fh.refade(channel))
        optimizer.zero_grad()
        losses["plan"].backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 0.5)
        optimizer.step()
        schedule.step()
    return codec


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", help="by default all")
    parser.add_argument("--trained", action="store_true", help="those that train, not the others")
    given = parser.parse_args()
    for each in given.tasks or TRAINED:
        (trained if given.trained else untrained)(each)
