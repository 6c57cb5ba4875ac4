# The step of (12), scaled by each AP's true power in each block.
agc:
  quantizer:
    _target_: fhtorch.UniformQuantizer
  gain_control: true
