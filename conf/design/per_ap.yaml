# A free step for each AP of one fixed deployment.
per_ap:
  quantizer:
    _target_: fhtorch.PerAPQuantizer
  start: learned
  learning_rate: 0.02
  rivals: [analytic, learned]
