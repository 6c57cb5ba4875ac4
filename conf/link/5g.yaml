# @package _global_
# A 5G uplink, with Sionna's transmitter and decoder. ofdm.carriers is then a multiple of 12, and 48
# unless it is set.
pusch:
  mcs: 14
  estimator: ls    # ls, lmmse
symbols: 16qam     # that of the MCS
csi: estimated
block_length: 168  # one resource block of one slot
pilots:
  length: null     # that of its DMRS
