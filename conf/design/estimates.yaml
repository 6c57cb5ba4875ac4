# The paper's step, on each AP's own channel estimates in place of its pilots.
estimates:
  quantizer:
    _target_: fhtorch.UniformQuantizer
  pilots_sent: estimates
