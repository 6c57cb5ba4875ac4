# The levels that suit a Gaussian whose power fades, by a formula.
laplacian:
  quantizer:
    _target_: fhtorch.LaplacianQuantizer
