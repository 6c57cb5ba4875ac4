# @package _global_
# How many bits does each codec need on every link, at its best turns?
defaults:
  - override /design: [analytic, bfp, entropy, modulo]

sweep:
  link:
    paper's network: +options.rate=6.4 design=[analytic,bfp,entropy,modulo_gains,modulo]
    the same at −18 dB: channel.edge_snr_db=-18 bits=[2,4,6,8]
    book's network: >-
      channel=book bits=[1,2,4,6] design=[analytic,bfp,entropy,transform,modulo]
      evaluation.num_drops=12
bits: [1, 2, 3]
csi: estimated
symbols: 16qam
budget: per_link
turns: best
evaluation:
  num_drops: 50
  num_symbols: 320
reports: [bits_needed]
