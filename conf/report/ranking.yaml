# Every design's gain over the baseline, side by side.
x: design
y: [gain_db]
