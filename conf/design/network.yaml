# A small network from an AP's own large-scale gains to its step.
network:
  quantizer:
    _target_: fhtorch.StepNetwork
    width: 16
  start: learned
  learning_rate: 0.02
  rivals: [analytic, learned, agc]
