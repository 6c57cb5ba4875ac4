# @package _global_
# The frontier of the codecs that need no training.
defaults:
  - override /design: [analytic, blind, bfp, entropy, transform, modulo, wyner_ziv]

sweep:
  channel:
    paper: channel=paper design=[analytic,blind,bfp,entropy,modulo,wyner_ziv]  # one antenna has nothing to transform
    book: channel=book design=[analytic,blind,bfp,entropy,transform,modulo,wyner_ziv]
  budget:
    total: budget=total
    per link: budget=per_link turns=best
  csi: [perfect, estimated]
bits: [1, 1.5, 2, 3, 4]
evaluation:
  num_drops: 50
  num_symbols: 600
reports: [frontier]
