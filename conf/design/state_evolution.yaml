# One common step, where state evolution predicts the best SINR behind detector=gamp.
state_evolution:
  quantizer:
    _target_: fhtorch.UniformQuantizer
    learnable: true
  search: true
  search_drops: 32
  search_by:
    _target_: fhtorch.state_evolution
    _partial_: true
