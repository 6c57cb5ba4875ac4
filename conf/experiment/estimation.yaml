# @package _global_
# What do estimated channels cost, and does the learned step still pay?
defaults:
  - override /design: [analytic, learned, two_steps]

sweep:
  csi:
    perfect: csi=perfect design=[analytic,learned]
    robust: csi=estimated robust=true
    trusting: csi=estimated robust=false
csi: estimated
bits: [4, 8, 12, 16]
evaluation:
  num_drops: 400
reports: [gains, sinr_vs_bits]
