# The levels that minimize the squared error for a Gaussian.
lloyd_max:
  quantizer:
    _target_: fhtorch.NonuniformQuantizer
