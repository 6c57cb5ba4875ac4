_target_: fhtorch.FractionalPower
exponent: -0.5  # favours weak users; 0.5 favours strong ones
