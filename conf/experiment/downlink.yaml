# @package _global_
# Which downlink codec is best at each load, and does learning beat the search?
defaults:
  - override /design: [analytic, searched, learned, bfp, at_aps, shaped, shaped_learned]

sweep:
  channel knowledge:
    perfect: design.shaped.search_drops=24
    ageing to 0.999: >-
      impairments.ageing=0.999 bits=[2,4] design=[analytic,at_aps,shaped] design.shaped.search_drops=4
    estimated: csi=estimated bits=[2,4] design=[analytic,at_aps,shaped] design.shaped.search_drops=4
direction: downlink
budget: per_link
bits: [1, 2, 3, 4]
trainer:
  repeats: 3
  max_steps: 60
  batch_size: 3
  num_symbols: 200
  search_drops: 12
  validation_drops: 12
  validate_every: 60
evaluation:
  num_drops: 50
  num_symbols: 600
reports: [frontier, twins]
