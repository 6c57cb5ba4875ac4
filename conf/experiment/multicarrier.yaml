# @package _global_
# Does the learned step still pay on a wide channel?
defaults:
  - override /design: [analytic, learned]

sweep:
  ofdm.taps:
    1 tap: ofdm.taps=1
    4 taps: ofdm.taps=4
    16 taps: ofdm.taps=16
  ofdm.domain: [time, frequency]
ofdm:
  carriers: 64
symbols: qpsk
bits: [8]
trainer:
  max_steps: 60
  batch_size: 2
  validation_drops: 8
  validate_every: 60
evaluation:
  num_drops: 100
reports: [worth]
