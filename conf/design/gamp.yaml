# The cell receiver, at the common step that a search finds for it.
gamp:
  quantizer:
    _target_: fhtorch.UniformQuantizer
    learnable: true
  detector:
    _target_: fhtorch.GAMPDetector
  search: true
  rivals: [analytic, searched]
