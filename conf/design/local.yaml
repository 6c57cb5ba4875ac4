# Combining at each AP, and large-scale fading decoding of its entropy-coded streams.
local:
  codec:
    _target_: fhtorch.LocalCombining
    combiner: mmse      # mmse, mr
    cluster_size: null  # APs for each user; null is by pilot where users share them, else 40
  detector:
    _target_: fhtorch.LargeScaleFadingDecoder
    weights: optimal    # optimal, equal
  method: model  # which has the same means over fading as a simulation, and is quicker
