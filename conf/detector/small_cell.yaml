_target_: fhtorch.SmallCellDetector
