# Independent Rayleigh fading at one SNR.
_target_: fhtorch.IIDChannel
num_aps: 1
antennas_per_ap: 128
num_users: 16
snr_db: 0
