_target_: fhtorch.objectives.mean_sinr_db
_partial_: true
