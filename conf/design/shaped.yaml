# Downlink noise shaping, with its ranges and loading searched.
shaped:
  codec:
    _target_: fhtorch.NoiseShaping
    learnable: true
  search: true
  search_drops: 12
  rivals: [analytic, searched, error_aware]
