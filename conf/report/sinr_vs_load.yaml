# The SINR against the total rate of the fronthaul.
x: fronthaul_gbps
y: [sinr_db]
