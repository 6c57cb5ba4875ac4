# @package _global_
# How far can the gradient estimators be trusted?
defaults:
  - override /design: [analytic]

study: gradients
bits: [1, 2, 3, 4, 6, 8, 10]
trainer:
  method: simulated
  batch_size: 8
options:
  batches: 50
