# @package _global_
# Modulo steps from large-scale gains: by formula, by search, or by training?
defaults:
  - override /design: [analytic, entropy, modulo, modulo_closed, modulo_gains, modulo_learned]

sweep:
  setting:
    any drop: ""
    one deployment: >-
      channel.deployment_seed=0 bits=2 design=[analytic,modulo_gains,modulo_per_ap]
    100 APs, 20 users: >-
      channel.num_aps=100 channel.num_users=20 trainer.first_case_only=true
      design=[analytic,modulo_gains,modulo_learned]
    estimated: >-
      csi=estimated bits=2 trainer.first_case_only=true
      design=[analytic,entropy,modulo,modulo_gains,modulo_learned]
budget: per_link
turns: best
bits: [2, 3]
trainer:
  repeats: 3
  batch_size: 4
  validation_drops: 24
  validate_every: 320
evaluation:
  num_drops: 50
  num_symbols: 600
reports: [stalls]
