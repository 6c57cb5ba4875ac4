_target_: fhtorch.CentralPrecoder
power: equal  # equal, fractional
detector:
  _target_: fhtorch.PartialMMSEDetector
  cluster_size: null
  all_users: false
