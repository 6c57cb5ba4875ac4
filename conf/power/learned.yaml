# A small network from large-scale gains to powers, trained with each design.
_target_: fhtorch.LearnedPower
width: 16
