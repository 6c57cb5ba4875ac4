_target_: fhtorch.mean_usable_rate
_partial_: true
symbols: ${symbols}
max_bits: ${max_modulation_bits}
