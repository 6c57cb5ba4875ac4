# The same beams for O-RAN's block floating point, with a width for each stream and block.
weighted_bfp:
  codec:
    _target_: fhtorch.WeightedBlockFloatingPoint
    rounds: 12  # of the search for the weights; 0 keeps the formula
