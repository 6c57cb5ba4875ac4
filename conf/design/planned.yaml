# Beams and rates that are optimized for each block or slot, then entropy coding.
planned:
  codec:
    _target_: fhtorch.PlannedCodec
    rounds: 20  # of gradient ascent
  rivals: [transform, weighted, planned_bfp]
