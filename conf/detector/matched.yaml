_target_: fhtorch.MatchedDetector
