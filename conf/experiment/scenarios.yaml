# @package _global_
# How much of each gain survives outside the paper's network?
defaults:
  - override /design: [analytic, learned, blind, selected, allocated]

sweep:
  channel:
    paper: channel=paper
    ngo: channel=ngo
    book 400×1: channel=book channel.num_aps=400 channel.antennas_per_ap=1
    book 100×4: channel=book
  symbols:
    gaussian: symbols=gaussian
    qpsk: symbols=qpsk
    qpsk, estimated: symbols=qpsk csi=estimated
bits: [4, 8]
trainer:
  max_steps: 60
  batch_size: 8
evaluation:
  num_drops: 50
reports: [when]
