# @package _global_
# How many bits does each codec need for what a user gets?
defaults:
  - override /channel: book
  - override /design: [analytic, blind, bfp, entropy, learned_rates, transform, learned_transform, modulo]

csi: estimated
symbols: 16qam
code_rate: 0.5
bits: [0.5, 0.75, 1, 1.5, 2, 3, 4, 6]
trainer:
  max_steps: 30
  batch_size: 4
  validation_drops: 16
  validate_every: 200
evaluation:
  num_drops: 50
  num_symbols: 380
reports: [needed]
