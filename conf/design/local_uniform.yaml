# Maximum ratio at each AP, and the paper's quantizer on each user's stream: the weighted signal.
local_uniform:
  codec:
    _target_: fhtorch.QuantizedCombining
    combiner: mr        # mmse, mr
    cluster_size: null
  detector:
    _target_: fhtorch.LargeScaleFadingDecoder
    weights: optimal    # optimal, equal
