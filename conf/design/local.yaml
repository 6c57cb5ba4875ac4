# MMSE combining at each AP, and large-scale fading decoding of its entropy-coded streams.
local:
  codec:
    _target_: fhtorch.LocalCombining
  detector:
    _target_: fhtorch.LargeScaleFadingDecoder
  method: model  # which has the same means over fading as a simulation, and is quicker
