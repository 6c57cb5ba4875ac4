_target_: fhtorch.objectives.sum_rate
_partial_: true
