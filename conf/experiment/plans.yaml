# @package _global_
# Can a network make a 5G slot's plan in one pass, and how near does an AP come by itself?
defaults:
  - override /channel: umi
  - override /objective: usable_rate
  - override /design: [analytic, transform, planned, planned_network, planned_local]

design:
  planned_briefly:  # the same ascent, cut short
    codec:
      _target_: fhtorch.PlannedCodec
      rounds: 10
pusch:
  estimator: lmmse
objective:
  symbols: gaussian  # plans are for the rate with adapted modulation
budget: per_link
turns: 1
bits: [2, 2.5, 3, 3.5]
trainer:
  batch_size: 8
  repeats: 3
  validation_drops: 16
  validate_every: 120
evaluation:
  num_drops: 200
options:
  rates: [6.58]
  bisect: false
reports: [bits_needed]
