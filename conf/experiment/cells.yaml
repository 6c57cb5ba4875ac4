# @package _global_
# Which step is best behind the paper's receiver, and which behind the one that reads the cells?
defaults:
  - override /design: [analytic, state_evolution, searched, learned]

sweep:
  receiver:
    the paper's receiver: detector=mmse
    the cell receiver: detector=gamp
bits: [2, 4, 8]
trainer:
  max_steps: 60
  batch_size: 4
  learning_rate: 0.15
  num_symbols: 100
  validation_drops: 8
  validate_every: 60
  search_drops: 16
evaluation:
  num_drops: 50
  num_symbols: 400
reports: [gains, peaks]
