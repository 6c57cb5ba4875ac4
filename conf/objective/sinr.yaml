_target_: fhtorch.lab.objectives.mean_sinr_db
_partial_: true
