# @package _global_
# Does learned power control beat the fractional rule?
defaults:
  - override /channel: book
  - override /design: [analytic]

sweep:
  power:
    full: power=full
    fractional, -1: power=fractional power.exponent=-1
    fractional, -0.75: power=fractional power.exponent=-0.75
    fractional, -0.6: power=fractional power.exponent=-0.6
    fractional, -0.5: power=fractional power.exponent=-0.5
    fractional, -0.25: power=fractional power.exponent=-0.25
    fractional, +0.5: power=fractional power.exponent=0.5
    learned for the mean: power=learned objective=sinr
    learned for the weakest: power=learned objective=weakest
csi: estimated
bits: [4]
trainer:
  max_steps: 120
  batch_size: 8
  learning_rate: 0.04
  validate_every: 60
evaluation:
  num_drops: 300
reports: [worth]
