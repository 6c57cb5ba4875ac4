# Downlink noise shaping, with those trained, and a network for each AP's range.
shaped_learned:
  codec:
    _target_: fhtorch.LearnedShaping
  learning_rate: 0.03
  gradient_clip: 10
  rivals: [shaped]
