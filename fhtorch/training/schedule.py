"""The default schedule of the learning rate."""

from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler

_RESTARTS = (0.2, 0.4)  # as shares of the training


class ForgetfulDecay(LRScheduler):
    """The rate falls as (1 − t/T)², and the optimizer forgets its moments twice on the way.

    Far from the best step of a quantizer, the gradient is a hundred times larger than near it.
    Adam would remember that, and crawl.

    Args:
        optimizer: With the first rate.
        total_steps: T.
    """

    def __init__(self, optimizer: Optimizer, total_steps: int) -> None:
        self.total_steps = max(1, total_steps)
        super().__init__(optimizer)

    def step(self, epoch: int | None = None) -> None:
        super().step(epoch)
        if self.last_epoch in (int(share * self.total_steps) for share in _RESTARTS):
            self.optimizer.state.clear()

    def get_lr(self) -> list:
        return [rate * (1 - self.last_epoch / self.total_steps) ** 2 for rate in self.base_lrs]
