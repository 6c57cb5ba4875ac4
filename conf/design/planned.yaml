# Beams and rates that are optimized for each block or slot, then entropy coding.
planned:
  codec:
    _target_: fhtorch.PlannedCodec
    rounds: 80  # of gradient ascent
  rivals: [transform, planned_bfp]
