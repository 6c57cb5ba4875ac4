# @package _global_
# 3GPP's urban microcell channel, for a 5G uplink.
defaults:
  - /link/5g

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
  nearest_m: 10    # from any user to any AP, on the ground
