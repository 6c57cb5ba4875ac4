_target_: fhtorch.ZeroForcingDetector
