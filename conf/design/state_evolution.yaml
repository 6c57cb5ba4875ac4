# The cell receiver, at the common step where state evolution predicts its best SINR.
state_evolution:
  quantizer:
    _target_: fhtorch.UniformQuantizer
    learnable: true
  detector:
    _target_: fhtorch.GAMPDetector
  search: true
  search_drops: 32
  search_by:
    _target_: fhtorch.state_evolution
    _partial_: true
