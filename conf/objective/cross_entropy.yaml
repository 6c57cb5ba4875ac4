_target_: fhtorch.objectives.bit_cross_entropy
_partial_: true
