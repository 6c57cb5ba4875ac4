# The users' mean rate against the bits that were asked for.
x: budget_bits
y: [spectral_efficiency]
