# @package _global_
# How many bits does each codec need on every link, standing still and walking?
defaults:
  - override /design: [analytic, bfp, entropy, modulo_gains, modulo]

sweep:
  link:
    paper's network, still: code_rate=0.5
    paper's network, walking: code_rate=0.5 impairments.speed_kmh=3
    book's network, still: >-
      channel=book code_rate=0.5 bits=[0.75,1,1.5,2,3,4]
      design=[analytic,bfp,entropy,transform,modulo]
    book's network, walking: >-
      channel=book code_rate=0.5 bits=[0.75,1,1.5,2,3,4] impairments.speed_kmh=3
      design=[analytic,bfp,entropy,transform,modulo]
    5G uplink, still: channel=umi bits=[1,2,3,4,6,8] evaluation.num_drops=375
    5G uplink, walking: channel=umi bits=[1,2,3,4,6,8] evaluation.num_drops=375 channel.speed_kmh=3
bits: [1, 1.5, 2, 2.5, 3, 4, 5, 6]
csi: estimated
symbols: 16qam
budget: per_link
evaluation:
  num_drops: 20
  num_symbols: 320
reports: [bits_needed]
