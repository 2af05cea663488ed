input:
  path: rows.csv
  sample: donor
  truth: kind
output: aligned
parameters:
  iterations: 20
partition:
  subsets: 6
prior:
  covariance: diagonal
refinement:
  draws: 10
report:
  sample: 200
sampler:
  iterations: 200
  shared_burn_in: 50
samples:
  align: true
seed: 1
