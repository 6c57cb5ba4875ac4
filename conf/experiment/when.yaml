# @package _global_
# When does learning the step pay?
defaults:
  - override /design: [analytic, learned]

sweep:
  symbols: [gaussian, 64qam, 16qam, qpsk]
  receiver: [statistical, conditional, full]
bits: [4, 8]
trainer:
  batch_size: 8
evaluation:
  num_drops: 200
  num_symbols: 4000
reports: [when]
