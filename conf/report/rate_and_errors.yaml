# The rate with adapted modulation, and the blocks that any code of the run's loses.
x: sent_bits
y: [adapted_rate, block_error_rate]
