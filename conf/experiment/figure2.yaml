# @package _global_
# The paper's Fig. 2: the error of channel estimates.
defaults:
  - override /design: [analytic]

study: figure2
sweep:
  pilots.kind: [dft, random]
csi: estimated
bits: [4, 6, 8, 10, 12, 14]
options:
  simulated_drops: 48
  fadings: 200
