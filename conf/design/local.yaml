# MMSE combining at each AP, and large-scale fading decoding of its entropy-coded streams.
local:
  codec:
    _target_: fhtorch.LocalCombining
  detector:
    _target_: fhtorch.LargeScaleFadingDecoder
  method: model  # a simulation would grant it each block's gain, which it never learns
