_target_: fhtorch.CentralPrecoder
power: equal  # equal, fractional
