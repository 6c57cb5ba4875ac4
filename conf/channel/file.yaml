# Gains or coefficients from a file; docs/files.md explains each key.
_target_: fhtorch.load_channel
path: null
axes: null
unit: null
variable: null
sheet: null
layout: null
header: null
columns: null
missing: null
noise_db: 0
decimal: null
encoding: null
num_users: null
num_aps: null
antennas_per_ap: null
rician_factor_db: null
