# @package _global_
# The scoreboard's 5G uplink: 8 APs of 2 antennas and 4 users, behind the lmmse estimator.
defaults:
  - override /channel: umi
  - override /objective: qam_rate

pusch:
  estimator: lmmse
budget: per_link
bits: [1.5, 2.5]
trainer:
  batch_size: 8
  validation_drops: 32
  validate_every: 80
evaluation:
  num_drops: 208
reports: [gains, curves]
options:
  task: 5g
  rivals: [analytic, averaged, bfp, entropy, modulo_closed, modulo_gains, transform, weighted, weighted_bfp, decoding, modulo, planned, planned_bfp]
