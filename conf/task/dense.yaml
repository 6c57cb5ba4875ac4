# @package _global_
# The scoreboard's single antennas: the paper's 200 APs and 40 users, at an edge SNR of −18 dB.
defaults:
  - override /objective: qam_rate

channel:
  edge_snr_db: -18
csi: estimated
receiver: conditional  # the best for the paper's step, and no worse than a fitted one
budget: per_link
bits: [1.5, 2.5]
trainer:
  batch_size: 2
  validation_drops: 4
  validate_every: 80
evaluation:
  num_drops: 32
  num_symbols: 480
reports: [gains, curves]
options:
  task: dense
  rivals: [analytic, averaged, bfp, entropy, modulo_closed, modulo_gains, modulo, planned]
