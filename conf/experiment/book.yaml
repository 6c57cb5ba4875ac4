# @package _global_
# The book's spectral efficiency, and what quantization takes from it.
defaults:
  - override /channel: book
  - override /design: [analytic]

sweep:
  detector: [mmse, partial]
csi: estimated
method: model
bits: [2, 4, 6, 8]
evaluation:
  num_drops: 250
reports: [rates]
