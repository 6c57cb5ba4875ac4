# The same planner for O-RAN's block floating point: beams, and a width for each stream and block.
planned_bfp:
  codec:
    _target_: fhtorch.PlannedBlockFloatingPoint
    rounds: 20  # of gradient ascent
  rivals: [weighted_bfp]
