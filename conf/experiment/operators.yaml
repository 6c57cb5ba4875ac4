# @package _global_
# Spectral efficiency, bit errors and fronthaul load, with estimated channels.
defaults:
  - override /design: [analytic]

sweep:
  symbols: [qpsk, 16qam, 64qam]
csi: estimated
bits: [2, 3, 4, 6, 8]
evaluation:
  num_drops: 200
reports: [rates]
