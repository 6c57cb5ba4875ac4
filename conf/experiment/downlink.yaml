# @package _global_
# Which downlink codec is best at each load, and does learning beat the search?
defaults:
  - override /design: [analytic, error_aware, shaped]

sweep:
  link:
    paper's network: >-
      design=[analytic,error_aware,bfp,at_aps,shaped,shaped_learned] design.shaped.search_drops=12
    without turns: turns=1
    at −18 dB: channel.edge_snr_db=-18
    book's network: channel=book evaluation.num_drops=20 design.shaped.search_drops=2
    ageing to 0.999: impairments.ageing=0.999
    estimated channels: csi=estimated
direction: downlink
budget: per_link
turns: best
bits: [2, 4]
design:
  shaped:
    search_drops: 4
trainer:
  repeats: 3
  max_steps: 60
  batch_size: 2
  num_symbols: 200
  validation_drops: 12
  validate_every: 60
evaluation:
  num_drops: 50
  num_symbols: 600
reports: [frontier, twins]
