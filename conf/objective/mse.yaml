_target_: fhtorch.lab.objectives.symbol_mse_db
_partial_: true
