# The step of equation (12) at every AP: the baseline of every gain.
analytic:
  quantizer:
    _target_: fhtorch.UniformQuantizer
