# Every design beside no quantization, and beside the paper's prediction for its own step.
x: budget_bits
y: [sinr_db]
prediction: model_sinr_db
