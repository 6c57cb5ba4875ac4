# @package _global_
# A 5G uplink over 3GPP's urban microcell channel, with Sionna's transmitter and decoder.
channel:
  _target_: fhtorch.UMiChannel
  num_aps: 8
  num_users: 4
  antennas_per_ap: 2
  resource_blocks: 4
  side_m: 200
  speed_kmh: 0
  carrier_ghz: 3.5
  snr_db: 25
  plan_age_slots: 0
pusch:
  mcs: 14
  estimator: ls    # ls, lmmse
symbols: 16qam     # that of the MCS
csi: estimated
block_length: 168  # one resource block of one slot
pilots:
  length: 24       # its DMRS; 48 for more than 4 users
