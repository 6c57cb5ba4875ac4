# The scoreboard's rate against the load of each drop's busiest link, and any blocks that are lost.
x: peak_link_bits
y: [qam_rate, block_error_rate]
