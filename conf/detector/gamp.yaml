_target_: fhtorch.GAMPDetector
rounds: 30
