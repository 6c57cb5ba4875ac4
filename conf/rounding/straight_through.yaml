_target_: fhtorch.StraightThrough
