# Beams and rates from each AP's own channel, with the users weighted from large-scale gains.
weighted:
  codec:
    _target_: fhtorch.WeightedCodec
    rounds: 12  # of the search for the weights; 0 keeps the formula
  rivals: [transform, weighted_bfp]
