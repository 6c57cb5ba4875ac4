# Quantized estimates, with one common step by gradient descent.
estimates_learned:
  quantizer:
    _target_: fhtorch.UniformQuantizer
    learnable: true
  pilots_sent: estimates
  rivals: [estimates]
