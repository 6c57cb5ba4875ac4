# @package _global_
# Modulo steps from large-scale gains: by formula, by search, or by training?
defaults:
  - override /design: [analytic, entropy, modulo, modulo_closed, modulo_gains, modulo_learned]

sweep:
  setting:
    any drop: ""
    untrained budgets: bits=[1,4] design=[analytic,entropy,modulo,modulo_closed,modulo_gains]
    one deployment: >-
      channel.deployment_seed=0 design=[analytic,modulo_closed,modulo_gains,modulo_per_ap]
    100 APs, 20 users: >-
      channel.num_aps=100 channel.num_users=20 trainer.first_case_only=true
      design=[analytic,modulo_gains,modulo_learned]
    estimated: >-
      csi=estimated bits=3 trainer.first_case_only=true
      design=[analytic,entropy,modulo,modulo_gains,modulo_learned]
    5% lost: impairments.packet_loss=0.05 bits=4 design=[analytic,modulo_gains]
    5% lost, untold: >-
      impairments.packet_loss=0.05 impairments.told=false bits=4 design=[analytic,modulo_gains]
budget: per_link
bits: [2, 3]
trainer:
  repeats: 3
  batch_size: 6
  validation_drops: 48
  validate_every: 320
evaluation:
  num_drops: 64
  num_symbols: 600
reports: [stalls]
