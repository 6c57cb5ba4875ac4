_target_: fhtorch.AdditiveNoise
