# @package _global_
# What is left of learned rates and transforms, against the best rule that needs no training?
defaults:
  - override /design: [analytic, entropy, learned_rates]

sweep:
  network:
    paper: design.learned_rates.effort=4
    "paper's weights on 100 APs, 20 users": >-
      channel.num_aps=100 channel.num_users=20 trainer.first_case_only=true
    book: >-
      channel=book csi=estimated bits=1 design=[analytic,transform,learned_transform]
      design.learned_transform.effort=2
bits: [1, 2]
trainer:
  repeats: 3
  batch_size: 4
  validation_drops: 32
  validate_every: 400
evaluation:
  num_drops: 50
  num_symbols: 600
reports: [over_rivals]
