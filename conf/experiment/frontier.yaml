# @package _global_
# Quality against the bits that each codec sends: where does learning beat analysis?
defaults:
  - override /design: [analytic, blind, bfp, entropy, learned_rates, transform, learned_transform, modulo, wyner_ziv]

sweep:
  channel:
    # One antenna has nothing to transform.
    paper: >-
      channel=paper design.learned_rates.effort=10
      design=[analytic,blind,allocated,bfp,entropy,learned_rates,modulo,wyner_ziv]
    book: >-  # Its steps cost ten times as much, and it has less to gain.
      channel=book design.learned_rates.effort=2 design.learned_transform.effort=2
      design=[analytic,blind,bfp,entropy,learned_rates,transform,learned_transform,modulo,wyner_ziv]
  budget:
    total: budget=total
    per link: budget=per_link turns=best
  csi: [perfect, estimated]
bits: [1, 1.5, 2, 3, 4, 5]
trainer:
  batch_size: 4
  validation_drops: 16
  validate_every: 100
evaluation:
  num_drops: 50
  num_symbols: 1000
reports: [frontier, twins]
