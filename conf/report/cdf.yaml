# The users' SINR under every design.
x: sinr_db
y: [cdf]
