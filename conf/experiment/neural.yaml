# @package _global_
# Does a neural codec beat entropy coding, and does it discover binning?
defaults:
  - override /design: [analytic, entropy, neural, modulo_gains, modulo]

channel:
  num_aps: 16
  num_users: 4
budget: per_link
turns: best
bits: [2]
design:
  neural:
    effort: 2
trainer:
  repeats: 3
  batch_size: 8
  num_symbols: 200
  validate_every: 160
evaluation:
  num_drops: 100
reports: [gains, encoder]
