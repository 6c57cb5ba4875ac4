"""Plans for drops that were seen lately. Gains outlast fading, so a drop often comes again."""

import functools
import hashlib
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

from torch import Tensor

from fhtorch.tensors import has_values

Plan = TypeVar("Plan")

_REMEMBERED_DROPS = 2048

_recent: OrderedDict[Hashable, Any] = OrderedDict()


def remembered(
    search: Callable[[], Plan], inputs: Sequence[Tensor | None], objective: object, rule: Hashable
) -> Plan:
    """``search()``, unless it was done for these inputs, this objective and this rule."""
    given = [x.detach() for x in inputs if x is not None]
    if not all(x.is_cpu and has_values(x) for x in given):
        return search()
    if isinstance(objective, functools.partial):  # each design binds its own
        objective = objective.func, repr((objective.args, objective.keywords))
    digests = ((x.shape, hashlib.sha256(x.contiguous().numpy().data).digest()) for x in given)
    if (key := (rule, objective, *digests)) not in _recent:
        _recent[key] = search()
        if len(_recent) > _REMEMBERED_DROPS:
            _recent.popitem(last=False)
    return _recent[key]
