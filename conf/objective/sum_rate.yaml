_target_: fhtorch.lab.objectives.sum_rate
_partial_: true
