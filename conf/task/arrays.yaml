# @package _global_
# The scoreboard's arrays: 8 APs of 8 antennas and 8 users in 300 m, with 15° of angular spread.
defaults:
  - override /channel: book
  - override /objective: qam_rate

channel:
  num_aps: 8
  antennas_per_ap: 8
  num_users: 8
  side_m: 300
  angular_spread_deg: 15
pilots:
  length: 8
csi: estimated
receiver: conditional  # the best for the paper's step, and no worse than a fitted one
budget: per_link
bits: [1, 1.5]
trainer:
  batch_size: 8
  validation_drops: 32
  validate_every: 80
evaluation:
  num_drops: 192
  num_symbols: 576
reports: [gains, curves]
options:
  task: arrays
  rivals: [analytic, averaged, bfp, entropy, modulo_closed, modulo_gains, transform, weighted, weighted_bfp, modulo, planned, planned_bfp]
