_target_: fhtorch.CentralPrecoder
detector:
  _target_: fhtorch.ZeroForcingDetector
power: common  # common, equal, fractional
