# @package _global_
# Where should the bits go? Here bits is the mean budget.
defaults:
  - override /design: [analytic, blind, selected, allocated]

sweep:
  symbols:
    qpsk: symbols=qpsk
    qpsk, estimated: symbols=qpsk csi=estimated
    gaussian: symbols=gaussian
    gaussian, conditional: symbols=gaussian receiver=conditional
bits: [2, 4, 6]
evaluation:
  num_drops: 100
reports: [gains, sinr_vs_load, map]
