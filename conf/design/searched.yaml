# One common step, by a direct search on the training objective.
searched:
  quantizer:
    _target_: fhtorch.UniformQuantizer
    learnable: true
  search: true
