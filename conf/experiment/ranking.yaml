# @package _global_
# Every scalar quantizer at equal fronthaul load.
defaults:
  - override /design: [analytic, learned, network, agc, lloyd_max, nonuniform, blind, selected, allocated, allocated_step, allocated_lloyd_max]

sweep:
  channel:
    Gaussian: symbols=gaussian
    QPSK: symbols=qpsk
    Gaussian, one deployment: >-
      symbols=gaussian channel.deployment_seed=0
      design=[analytic,learned,per_ap,network,agc,lloyd_max,nonuniform,blind,selected,allocated,allocated_step,allocated_lloyd_max]
bits: [4, 8]
evaluation:
  num_drops: 100
reports: [gains, ranking]
