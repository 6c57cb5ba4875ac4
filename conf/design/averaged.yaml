# One common step from equation (12), averaged over the fading of a few training drops.
averaged:
  quantizer:
    _target_: fhtorch.UniformQuantizer
  step_by:
    _target_: fhtorch.averaged_step
    _partial_: true
