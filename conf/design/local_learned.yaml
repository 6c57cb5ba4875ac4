# The weighted signal, with one common step by gradient descent.
local_learned:
  codec:
    _target_: fhtorch.QuantizedCombining
    combiner: mr        # mmse, mr
    cluster_size: null
    learnable: true
  detector:
    _target_: fhtorch.LargeScaleFadingDecoder
    weights: optimal    # optimal, equal
  rivals: [local_uniform]
