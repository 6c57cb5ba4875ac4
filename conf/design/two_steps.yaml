# One learned step for the data and another for the pilots.
two_steps:
  quantizer:
    _target_: fhtorch.UniformQuantizer
    learnable: true
  pilot_quantizer:
    _target_: fhtorch.UniformQuantizer
    learnable: true
  start: learned
  rivals: [analytic, learned]
