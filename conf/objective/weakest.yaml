_target_: fhtorch.objectives.weakest_sinr_db
_partial_: true
share: 0.05
