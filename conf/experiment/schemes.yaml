# @package _global_
# The literature's three things that an AP can send, each with the paper's step and a learned one.
defaults:
  - override /channel: ngo
  - override /detector: matched
  - override /design: [analytic, learned, estimates, estimates_learned, local_uniform, local_learned]

design:
  local_uniform:
    detector:
      weights: equal
  local_learned:
    detector:
      weights: equal
channel:
  num_aps: 16
  antennas_per_ap: 4
  num_users: 4
pilots:
  length: 4
csi: estimated
uplink:
  decoder_knows: mean
  fadings: 32
bits: [1, 2, 3, 4, 6]
trainer:
  max_steps: 20
  batch_size: 2
  validation_drops: 4
evaluation:
  num_drops: 48
reports: [gains, rate_vs_bits]
