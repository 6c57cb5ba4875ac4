_target_: fhtorch.objectives.symbol_mse_db
_partial_: true
