# The step of equation (12) at every AP: the usual baseline of a gain.
analytic:
  quantizer:
    _target_: fhtorch.UniformQuantizer
