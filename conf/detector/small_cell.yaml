_target_: fhtorch.SmallCellDetector
ap: strongest   # strongest, best
combiner: mmse  # mmse, mr
